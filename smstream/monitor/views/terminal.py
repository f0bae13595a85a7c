"""The live terminal view."""

import contextlib
import os
import select
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from smstream.errors import SmstreamError
from smstream.monitor.charts import palette
from smstream.monitor.charts.view import view_of
from smstream.monitor.log import BeamReport
from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.model.emitters import EmitterRow, apart_deg
from smstream.monitor.settings import MonitorSettings
from smstream.monitor.views.display import COMMAND_TIMEOUT_S, Display
from smstream.monitor.views.screen import EMITTER_KEYS, screen
from smstream.stream.control import Command, send_command
from smstream.text import printable

_REDRAW_S = 0.19
_REPLY_S = 6.0
_SAME_EMITTER_DEG = 5.0


def is_available() -> bool:
    """Whether standard output is a terminal that can redraw, and show more than ASCII."""
    console = Console()
    return sys.stdout.isatty() and not console.is_dumb_terminal and not console.options.ascii_only


class Terminal(Display):
    """Draws in place, without taking over the screen, so the last picture stays when it ends."""

    def __init__(self, beams: Sequence[BeamRecord], settings: MonitorSettings) -> None:
        super().__init__(beams)
        self._settings = settings
        self._emitters: list[EmitterRow] = []  # as last drawn, which is what a key refers to
        self._target: float | str | None = None  # of the emitter that is picked
        self._refusal, self._refused_at = "", 0.0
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
            self._choose((self._chosen + 1) % len(self.beams))
        elif key in "123456789"[: len(self.beams)]:
            self._choose(int(key) - 1)
        elif self._settings.control:
            self._steer(key)

    def _choose(self, beam: int) -> None:
        self._chosen, self._emitters, self._target = beam, [], None

    def _steer(self, key: str) -> None:
        """A letter only picks an emitter: steering discards the weights, and must not happen by accident."""
        picked = self._picked()
        if key in EMITTER_KEYS[: len(self._emitters)]:
            self._target = self._emitters[EMITTER_KEYS.index(key)].target
        elif key in "\r\n" and picked is not None:
            self._send(self._emitters[picked].listen)
        elif key == "n" and picked is not None:
            self._send({"null": self._emitters[picked].target})
        elif key == "x":
            self._send({"clear_nulls": True})

    def _picked(self) -> int | None:
        """The list changes as emitters come and go, so a pick is remembered by its angle or name."""
        targets = [row.target for row in self._emitters]
        if self._target in targets:
            return targets.index(self._target)
        if self._target is None or isinstance(self._target, str):
            return None
        apart = [180.0 if isinstance(at, str) else apart_deg(at, self._target) for at in targets]
        return apart.index(min(apart)) if min(apart, default=180.0) <= _SAME_EMITTER_DEG else None

    def _send(self, table: dict[str, Any]) -> None:
        endpoint, self._target = self._settings.control[self._chosen], None
        try:
            send_command(
                endpoint, Command.from_table(table, "command"), self._settings.keys, COMMAND_TIMEOUT_S
            )
        except SmstreamError as error:
            self._refusal, self._refused_at = printable(str(error)), time.monotonic()

    def _draw(self, last_line: Text) -> None:
        width, height = self._live.console.size
        view = view_of(self.beams[self._chosen])
        self._emitters = view.emitters
        lines = screen(view, last_line, width, height - 1, self._picked())
        while lines and not lines[-1].plain:
            lines.pop()
        self._live.update(Group(*lines), refresh=True)

    def _keys_help(self) -> Text:
        if self._refusal and time.monotonic() - self._refused_at < _REPLY_S:
            return Text(self._refusal, palette.BAD)
        line = Text("q quit  ", palette.MUTED)
        if self._picked() is not None:
            line.append("Enter listen to it  n null it  ", "bold")
        elif self._settings.control and self._emitters:
            line.append("a, b… pick an emitter  ")
        if self._settings.control and (report := self.beams[self._chosen].latest) and report.nulls:
            line.append("x clear nulls  ")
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
