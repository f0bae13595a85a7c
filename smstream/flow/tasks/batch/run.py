"""Runs a batch: skips what is done, hands out the rest, and puts each result in place."""

import logging
import shutil
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from smstream.errors import SmstreamError
from smstream.flow.tasks.batch import cluster
from smstream.flow.tasks.batch.captures import BatchInput, files_read, find_captures, recipe_of
from smstream.flow.tasks.batch.folder import DONE, NOT_RUN, OutputFolder, Result
from smstream.flow.tasks.batch.jobs import Job, attempt
from smstream.flow.tasks.batch.settings import BatchSettings
from smstream.settings import declarations

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batched:
    results: list[Result]
    """In the order of the inputs."""
    skipped: int


def run_batch(
    signals: Sequence[BatchSettings], job: Job, on_progress: Callable[[Result | None, int, int], None]
) -> Batched:
    """``on_progress`` gets each new result, how many captures are settled, and how many there are."""
    settings, recipe = signals[0], recipe_of(signals)
    captures = find_captures(settings.inputs)
    # Taken before the work, so that a capture that changes meanwhile is done again next time.
    fingerprints = {capture: capture.fingerprint(recipe) for capture in captures}
    with OutputFolder(Path(settings.output), captures, settings.force) as folder:
        results = {} if settings.force else _already_done(folder, fingerprints)
        skipped, pending = len(results), [capture for capture in captures if capture not in results]
        on_progress(None, skipped, len(captures))
        try:
            with closing(_results(settings, job, folder, pending, fingerprints)) as coming:
                for capture, result in coming:
                    results[capture] = result
                    on_progress(result, len(results), len(captures))
        finally:
            rows = [
                results.get(each) or Result(name=each.name, input=str(each.path), status=NOT_RUN)
                for each in captures
            ]
            folder.write_table(rows)
    return Batched(rows, skipped)


def for_workers(settings: BatchSettings) -> Any:
    """The job's own settings, without the long list of inputs, and with paths that hold in any directory."""
    known = {each.attribute for each in declarations(settings.of_job)}
    values: dict[str, Any] = {key: value for key, value in vars(settings).items() if key in known}
    values.update(
        {key: path.absolute() for key, path in files_read(settings).items()}, inputs=settings.inputs[:1]
    )
    return settings.of_job(**values)


def _already_done(folder: OutputFolder, fingerprints: dict[BatchInput, str]) -> dict[BatchInput, Result]:
    earlier = {capture: result for capture in fingerprints if (result := folder.earlier(capture))}
    current = {
        capture: each for capture, each in earlier.items() if each.fingerprint == fingerprints[capture]
    }
    if changed := len(earlier) - len(current):
        log.info(
            "replacing %d earlier result%s: the settings or the input changed", changed, "s" * (changed > 1)
        )
    return {capture: result for capture, result in current.items() if folder.is_whole(result)}


def _results(
    settings: BatchSettings,
    job: Job,
    folder: OutputFolder,
    pending: list[BatchInput],
    fingerprints: dict[BatchInput, str],
) -> Generator[tuple[BatchInput, Result], None, None]:
    runnable = []
    for capture in pending:
        try:
            folder.check(capture, job.outputs(capture))
        except (SmstreamError, OSError) as error:
            yield capture, Result.failure(capture, _reason(error))
        else:
            runnable.append(capture)
    if not runnable:
        return
    task = partial(_attempt_from, Path.cwd() if settings.scheduler else Path(), job, folder.scratch)
    with cluster.connected(settings.scheduler, min(settings.jobs or _cores(), len(runnable))) as client:
        try:
            for capture, answer in cluster.run_each(client, task, runnable):
                yield capture, _published(folder, capture, answer, fingerprints[capture])
        finally:
            shutil.rmtree(folder.scratch, ignore_errors=True)  # this cancels the jobs that still run


def _attempt_from(directory: Path, job: Job, scratch: Path, capture: BatchInput) -> tuple[Result, str]:
    """A cluster's workers have working directories of their own."""
    return attempt(job, replace(capture, path=directory / capture.path), directory / scratch)


def _published(
    folder: OutputFolder, capture: BatchInput, answer: tuple[Result, str] | Exception, fingerprint: str
) -> Result:
    if isinstance(answer, Exception):
        return Result.failure(capture, _reason(answer))
    result = replace(answer[0], input=str(capture.path), fingerprint=fingerprint)
    made_in = folder.scratch / answer[1]
    try:
        return folder.publish(capture, result, made_in) if result.status == DONE else result
    except (SmstreamError, OSError) as error:
        return Result.failure(capture, _reason(error))
    finally:
        shutil.rmtree(made_in, ignore_errors=True)


def _reason(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "every worker that took it died; try it alone, with 'smstream process' or 'smstream separate'"
    return str(error) if isinstance(error, SmstreamError | OSError) else f"{type(error).__name__}: {error}"


def _cores() -> int:
    from dask.system import CPU_COUNT  # knows of affinity and of a container's quota

    return CPU_COUNT
