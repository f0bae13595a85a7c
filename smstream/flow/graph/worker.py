"""One block of a flowgraph, in a process of its own.

The supervisor sends one line of JSON with the block's settings, and then holds that pipe open. So its
end, by whatever cause, is an end of file here, on which the block stops. Log lines and the result go
back as JSON on a second pipe. Standard input and output are left for samples.
"""

import contextlib
import json
import logging
import os
import shutil
import signal
import sys
import threading
from dataclasses import asdict
from typing import Any

from smstream.errors import SmstreamError
from smstream.flow.blocks.assembly import Supervision, run_block
from smstream.flow.graph.flowgraph import KINDS
from smstream.flow.runtime.shared_counts import SharedCounts
from smstream.stream.link.sample_count import Position


class _Replies(logging.Handler):
    def __init__(self, pipe: int) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self.send(level=record.levelno, text=record.getMessage())

    def send(self, **fields: Any) -> None:
        with contextlib.suppress(OSError):  # with the supervisor gone, there are still files to close
            os.write(self._pipe, json.dumps(fields).encode() + b"\n")


def _stop_with_supervisor(orders: int, scratch: str) -> None:
    os.read(orders, 1)
    shutil.rmtree(scratch, ignore_errors=True)  # links that are connected no longer need their files
    os.kill(os.getpid(), signal.SIGTERM)


def main(orders: int, answers: int, shared_counts: int) -> None:
    for descriptor in (orders, answers, shared_counts):
        os.set_inheritable(descriptor, False)
    with os.fdopen(orders, "rb", closefd=False) as pipe:
        if not (line := pipe.readline()).endswith(b"\n"):
            return
    order, replies = json.loads(line), _Replies(answers)
    log = logging.getLogger("smstream")
    log.setLevel(logging.INFO)
    log.addHandler(replies)
    logging.getLogger("smstream.settings").disabled = True  # the supervisor has warned of doubtful values
    # Notices about a link that the supervisor made would tell the user to start what is starting.
    private = f"ipc://{order['scratch']}"
    replies.addFilter(lambda record: record.levelno > logging.INFO or private not in record.getMessage())
    threading.Thread(target=_stop_with_supervisor, args=(orders, order["scratch"]), daemon=True).start()
    supervision = Supervision(
        shared_counts=SharedCounts(shared_counts),
        resumed=order["resumed"] and Position(**order["resumed"]),
        started_at=order["started_at"],
        restarts_on_error=order["restarts_on_error"],
        channels=order["channels"],
    )
    try:
        settings = KINDS[order["kind"]].from_table(order["settings"], "settings")
        replies.send(outcome=asdict(run_block(settings, supervision)))
    except (SmstreamError, OSError) as error:
        replies.send(error=str(error))


if __name__ == "__main__":
    main(*map(int, sys.argv[2:]))  # the first argument is the block's name, for ps and top
