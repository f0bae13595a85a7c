"""The live terminal view."""

import contextlib
import os
import select
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from smstream.monitor.charts import palette
from smstream.monitor.charts.view import view_of
from smstream.monitor.log import BeamReport
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.views.display import Display
from smstream.monitor.views.screen import screen
from smstream.text import printable

_REDRAW_S = 0.19


def is_available() -> bool:
    """Whether standard output is a terminal that can redraw, and show more than ASCII."""
    console = Console()
    return sys.stdout.isatty() and not console.is_dumb_terminal and not console.options.ascii_only


class Terminal(Display):
    """Draws in place, without taking over the screen, so the last picture stays when it ends."""

    def __init__(self, beams: Sequence[BeamRecord]) -> None:
        super().__init__(beams)
        self._chosen = 0
        self._due = 0.0
        self._cleanup = contextlib.ExitStack()
        self._typed = self._cleanup.enter_context(_keyboard())
        self._live = self._cleanup.enter_context(Live(console=Console(), auto_refresh=False))

    def show(self, batch: Sequence[BeamReport]) -> None:
        super().show(batch)
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _REDRAW_S
            for key in self._typed():
                self._obey(key)
            self._draw(self._keys_help())

    def close(self) -> None:
        with self._cleanup:
            self._draw(Text())

    def _obey(self, key: str) -> None:
        if key in "qQ":
            self.dismissed = True
        elif key == "\t":
            self._chosen = (self._chosen + 1) % len(self.beams)
        elif key in "123456789"[: len(self.beams)]:
            self._chosen = int(key) - 1

    def _draw(self, last_line: Text) -> None:
        width, height = self._live.console.size
        lines = screen(view_of(self.beams[self._chosen]), last_line, width, height - 1)
        while lines and not lines[-1].plain:
            lines.pop()
        self._live.update(Group(*lines), refresh=True)

    def _keys_help(self) -> Text:
        line = Text("q quit  ", palette.MUTED)
        if len(self.beams) > 1:
            line.append("Tab next beam  ")
            for number, beam in enumerate(self.beams):
                line.append(
                    f" {number + 1} {printable(beam.name)} ", "reverse" if number == self._chosen else ""
                )
        return line


@contextlib.contextmanager
def _keyboard() -> Iterator[Callable[[], str]]:
    """Gives a function that returns the keys pressed since its last call."""
    if sys.platform == "win32" or not _in_foreground():
        yield lambda: ""
        return
    import termios
    import tty

    keyboard = sys.stdin.fileno()
    usual = termios.tcgetattr(keyboard)
    tty.setcbreak(keyboard)
    try:
        yield (
            lambda: os.read(keyboard, 64).decode("latin-1") if select.select([keyboard], [], [], 0)[0] else ""
        )
    finally:
        with contextlib.suppress(termios.error):  # the terminal may have hung up
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, usual)


def _in_foreground() -> bool:
    """A background job that touches the keyboard is stopped."""
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (OSError, ValueError):
        return False
