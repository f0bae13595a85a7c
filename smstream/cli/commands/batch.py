import signal
from pathlib import Path
from typing import TYPE_CHECKING

from smstream.cli import messages
from smstream.cli.commands.separate import save_picture
from smstream.cli.progress import progress_bar
from smstream.errors import SettingError
from smstream.extras import require_extra
from smstream.flow.tasks.batch.settings import BatchSettings

if TYPE_CHECKING:
    from smstream.flow.tasks.batch.folder import Result
    from smstream.flow.tasks.batch.jobs import Job


def batch(settings: list[BatchSettings]) -> int:
    """Beamform or separate many captures into a folder, on all cores or on a Dask cluster."""
    require_extra("dask", "batch")
    from smstream.flow.tasks.batch.folder import FAILED, TABLE
    from smstream.flow.tasks.batch.run import run_batch

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress_bar("Captures") as show:

            def on_progress(result: "Result | None", settled: int, total: int) -> None:
                show(settled, total)
                if result:
                    _report(result, f"[{settled}/{total}]")

            batched = run_batch(settings, _job(settings), on_progress)
    except KeyboardInterrupt:
        messages.error("interrupted; the same command goes on from here")
        return 130
    failed = sum(result.status == FAILED for result in batched.results)
    done = len(batched.results) - failed - batched.skipped
    counts = f"{done:,} done, {batched.skipped:,} skipped as already done"
    messages.say(f"batch: {counts}, {failed:,} failed; see {Path(settings[0].output) / TABLE}")
    return 1 if failed else 0


def _job(settings: list[BatchSettings]) -> "Job":
    from smstream.flow.tasks.batch.jobs import ProcessJob, SeparateJob
    from smstream.flow.tasks.batch.run import for_workers
    from smstream.monitor.views.report import Report, check_picture_path

    if settings[0].plot:
        check_picture_path(settings[0].plot, force=True)
    if settings[0].separate:
        if len(settings) > 1:
            raise SettingError("takes one channel; give --tune and --bandwidth only once", "separate")
        return SeparateJob(for_workers(settings[0]), save_picture)
    return ProcessJob([for_workers(each) for each in settings], Report)


def _report(result: "Result", count: str) -> None:
    if result.error:
        messages.error(f"{count} {result.input} failed: {result.error}")
        return
    found = [str(result.cells.get("state", result.status))]
    if (emitters := result.cells.get("emitters")) is not None:
        found = [f"{emitters} emitter{'s' * (emitters != 1)}"]
    if (sinr_db := result.cells.get("sinr_db", "")) != "":
        found.append(f"estimated SINR {sinr_db} dB")
    messages.say(f"{count} {result.input}: {', '.join(found)}", *(f"  {note}" for note in result.notes))
