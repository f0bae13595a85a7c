"""How our loops are compiled: once, cached on disk, and without the GIL."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)

_njit: Any = numba.njit  # its type stub lacks options that we need

# Enough to vectorise a sum. Full fastmath would also remove our tests for NaN and Inf.
_REORDER_SUMS = {"reassoc", "contract"}


class _FirstCompileNotice(event.Listener):
    """Explains the pause. Numba raises no compile event when it loads from its cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("smstream."):
            self.said = True
            log.info("compiling signal processing for this machine; each part needs that only once")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompileNotice())


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Raised inside one of LLVM's callbacks, a KeyboardInterrupt would be printed and then ignored."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def compiled(signature: Any = None, *, reorder_sums: bool = False) -> Callable[[Any], Any]:
    """Compile a function that Python calls. With a signature this happens at import, before any frame.

    ``reorder_sums`` lets long sums vectorise. Their rounding then depends on the loop's length, so
    use it only on runs whose length does not depend on how the stream is cut.
    """

    def decorate(function: Any) -> Any:
        options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": _REORDER_SUMS if reorder_sums else False,
        }
        with _ctrl_c_deferred():
            try:
                return _njit(signature, cache=True, **options)(function)
            except (RuntimeError, OSError):
                # Neither the install nor the user's cache folder is writable: compile on every start.
                return _njit(signature, **options)(function)

    return decorate


def inlined(function: Any) -> Any:
    """Compile a piece of a loop into each of its callers. It cannot allocate, and counts no references.

    A caller's cache notices edits to its own file only: after editing a piece that another file
    uses, delete the ``__pycache__`` folders.
    """
    return _njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, _nrt=False)(function)


def read_only(item: Any, dimensions: int) -> Any:
    """The type of a C-contiguous input. It accepts writable arrays too."""
    return numba.types.Array(item, dimensions, "C", readonly=True)
