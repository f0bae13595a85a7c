"""The code blocks of the manual, and a reader who types them."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from smstream.install.shipped import copy_examples
from tests.support.environment import ROOT, require
from tests.support.processes import PATIENCE_S, is_listening, wait_until
from tools.ports import free_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(r"(?ms)^(?:<!-- not run: ([^\n]+) -->\n+)?```(\w*)\n(.*?)^```")
_PORT = re.compile(r"((?:127\.0\.0\.1|localhost):)(\d+)")
_OTHER_HOST = r"\b(?!ipc:)[\w+]+://(?!127\.0\.0\.1:\d|localhost:\d)\S*"
_NOT_FOR_TESTS = re.compile(rf"(?m){_OTHER_HOST}|^(sudo|make|pip|pipx|git|smstream gnuradio)\b|-m tools\.\w+")
_SERVED = re.compile(r"(?:--out |--telemetry |(?<=beamform ).*?--control |rtltcp:)\S*/(127\.0\.0\.1:\d+)")
_KEEPS_ITS_TERMINAL = re.compile(rf"^(?!smstream control).*(?:{_PORT.pattern}|--web|smstream listen|&$)")
_ENDLESS = re.compile(r"--loop|long-run|fading.toml.*--realtime|--web|smstream listen")


class Block(NamedTuple):
    excuse: str
    """Why it cannot run in a test, from a line such as ``<!-- not run: needs a radio -->`` above it."""
    language: str
    text: str

    @property
    def lines(self):
        """Its shell commands, without their comments."""
        lines = re.sub(r"\\\n\s*", "", self.text).splitlines()
        if self.language == "console":
            lines = [line[2:] for line in lines if line.startswith("$ ")]
        return [bare for line in lines if (bare := re.sub(r"(^|\s)#.*", "", line).strip())]


def blocks(page, *languages):
    found = map(Block._make, _BLOCK.findall(page.read_text("utf-8")))
    return [block for block in found if block.language in languages]


def commands(line):
    """The words of each command in a line, without redirections or variables."""
    words = shlex.shlex(re.sub(r"\s\d?(>>?|<)\s*&?[^\s|]+", "", line), posix=True, punctuation_chars="|&;")
    words.whitespace_split, words.commenters = True, ""
    found = [[]]
    for word in words:
        if not word.strip("|&;"):
            found.append([])
        elif found[-1] or not re.match(r"\w+=", word):
            found[-1].append(word)
    return [command for command in found if command]


class Terminal:
    def __init__(self, line, folder, log):
        self.line, self._log, self._interrupted = line, log, False
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", line.removesuffix("&")],
                cwd=folder,
                env=os.environ | {"PATH": path, "BROWSER": "true"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )

    @property
    def shown(self):
        return self._log.read_text(errors="replace")

    @property
    def has_ended(self):
        return self._process.poll() is not None

    def wait_for(self, condition):
        wait_until(lambda: self.has_ended or condition(), self.line)

    def press(self, number):
        if not self.has_ended:
            self._interrupted = True
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)

    def finish(self):
        status = self._process.wait(PATIENCE_S)
        assert status in ((0, 130, -signal.SIGINT) if self._interrupted else (0,)), (
            f"{self.line}\n{self.shown}"
        )
        assert "Traceback" not in self.shown, f"{self.line}\n{self.shown}"


class Reader:
    """Follows one page in a folder that starts with only the examples, with free ports for the page's own.

    A command that uses the network gets a terminal, and keeps it until a later command needs its port or its
    file. Then the reader waits for the chain to end, or presses Ctrl-C if it never would.
    """

    def __init__(self, folder, logs):
        copy_examples(folder / "examples", force=False)
        self._folder, self._logs = folder, logs
        self._ports = defaultdict(free_port)
        self._namespace = {"__name__": "__main__"}
        self._open = []
        self.terminals = []

    def follow(self, block):
        found = _NOT_FOR_TESTS.search("\n".join(block.lines))
        assert not found, f"put <!-- not run: REASON --> above the block that has {found[0]}"
        block = block._replace(text=_PORT.sub(lambda found: f"{found[1]}{self._ports[found[2]]}", block.text))
        if block.language == "python":
            with contextlib.chdir(self._folder):
                exec(block.text, self._namespace)
            return
        for program, *_ in (command for line in block.lines for command in commands(line)):
            if program not in ("smstream", "python"):
                require(shutil.which(program), program)
        for line in block.lines:
            self._type(line)

    def finish(self):
        endless = any(_ENDLESS.search(terminal.line) for terminal in self._open)
        for terminal in self._open if endless else ():
            terminal.wait_for(lambda terminal=terminal: terminal.shown or _SERVED.search(terminal.line))
        while self._open:
            terminal = self._open.pop(0)  # the source comes first, and its end rolls down the chain
            if endless or terminal.line.startswith("smstream monitor"):
                terminal.press(signal.SIGINT)
            terminal.finish()

    def close(self):
        for terminal in self.terminals:
            terminal.press(signal.SIGKILL)

    def _type(self, line):
        served = _SERVED.findall(line)
        if any(map(is_listening, served)):
            self.finish()
        self._await_files(line)
        terminal = Terminal(line, self._folder, self._logs / f"{len(self.terminals)}.log")
        self.terminals.append(terminal)
        if _KEEPS_ITS_TERMINAL.search(line):
            self._open.append(terminal)
            terminal.wait_for(lambda: all(map(is_listening, served)))
        else:
            terminal.finish()

    def _await_files(self, line):
        """A file that an open terminal names too, and that is no example, is one that it writes."""
        names = set(re.findall(r"(?<!\S)[a-z][\w-]*\.[\w-]+(?!\S)", line))
        for terminal in list(self._open):
            if terminal in self._open and (written := names & set(terminal.line.split())):
                path = self._folder / min(written)
                terminal.wait_for(lambda path=path: path.exists() and path.stat().st_size > 4096)
                self.finish()
