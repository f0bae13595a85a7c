"""One block of a flowgraph, in a process of its own.

The supervisor sends one line of JSON with the block's settings, and then holds standard input
open. So its end, by whatever cause, is an end of file here, on which the block stops. Log lines and
the result go back as JSON on standard output.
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
from smstream.flow.blocks.assembly import run_block
from smstream.flow.graph.flowgraph import KINDS


class _Replies(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._pipe = os.dup(sys.stdout.fileno())
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a radio's driver may print

    def emit(self, record: logging.LogRecord) -> None:
        self.send(level=record.levelno, text=record.getMessage())

    def send(self, **fields: Any) -> None:
        with contextlib.suppress(OSError):  # with the supervisor gone, there are still files to close
            os.write(self._pipe, json.dumps(fields).encode() + b"\n")


def _stop_with_supervisor(scratch: str) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)  # links that are connected no longer need their files
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    if not (line := sys.stdin.readline()):
        return
    order, replies = json.loads(line), _Replies()
    log = logging.getLogger("smstream")
    log.setLevel(logging.INFO)
    log.addHandler(replies)
    # Notices about a link that the supervisor made would tell the user to start what is starting.
    private = f"ipc://{order['scratch']}"
    replies.addFilter(lambda record: record.levelno > logging.INFO or private not in record.getMessage())
    threading.Thread(target=_stop_with_supervisor, args=(order["scratch"],), daemon=True).start()
    try:
        replies.send(
            outcome=asdict(run_block(KINDS[order["kind"]].from_table(order["settings"], "settings")))
        )
    except (SmstreamError, OSError) as error:
        replies.send(error=str(error))


if __name__ == "__main__":
    main()
