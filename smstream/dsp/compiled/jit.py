"""How our loops are compiled: once, cached on disk, and without the GIL."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import event

from smstream.dsp.compiled.fingerprint import fingerprint

log = logging.getLogger(__name__)

_njit: Any = numba.njit  # its type stub lacks options that we need

# Enough to vectorise a sum. Full fastmath would also remove our tests for NaN and Inf.
_REORDER_SUMS = {"reassoc", "contract"}
_NOTICE_EVERY_S = 10.0
_NEWEST_NUMBA_TRIED = (0, 68)


class _CompileNotice(event.Listener):
    """Explains the pause, and shows life while it lasts. Loading from the cache raises no event."""

    said_at: float | None = None

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not module.startswith("smstream."):
            return
        if self.said_at is None:
            log.info("compiling signal processing for this machine; each part needs that only once")
        elif time.monotonic() - self.said_at >= _NOTICE_EVERY_S:
            log.info("still at it: now %s", module.removeprefix("smstream."))
        else:
            return
        self.said_at = time.monotonic()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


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
    """Compile a function that Python calls. With a signature this happens at once, before any frame.

    ``reorder_sums`` lets long sums vectorise. Their rounding then depends on the loop's length, so
    use it only on runs whose length does not depend on how the stream is cut.

    On a closure, each value of its constants has a cache of its own. So a factory under
    ``functools.cache`` compiles a loop for just the sizes that a run meets.
    """

    def decorate(function: Any) -> Any:
        options = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": _REORDER_SUMS if reorder_sums else False,
        }
        # Numba names the cache file and the machine code after this.
        function.__qualname__ += f"_{fingerprint(function, options)}"
        with _ctrl_c_deferred():
            try:
                return _finished(_loading_quickly(_njit(cache=True, **options)(function)), signature)
            except (RuntimeError, OSError):
                # Neither the install nor the user's cache folder is writable: compile on every start.
                return _finished(_njit(**options)(function), signature)

    return decorate


def _finished(dispatcher: Any, signature: Any) -> Any:
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()  # so that arguments are converted, and no call waits for the compiler
    return dispatcher


def _loading_quickly(dispatcher: Any) -> Any:
    """Before it reads its cache, Numba imports its whole compiler and SciPy: a quarter of a short run.

    Our machine code needs only its memory allocator. That is not documented, so releases that we
    have not tried keep the long way.
    """
    if numba.version_info.short <= _NEWEST_NUMBA_TRIED:
        with suppress(ImportError, AttributeError):
            from numba.core.runtime.nrt import rtsys

            start_allocator, read_cache = rtsys.initialize, dispatcher._cache._load_overload

            def load(signature: Any, context: Any) -> Any:
                start_allocator(context)
                return read_cache(signature, context)

            dispatcher._cache.load_overload = load
    return dispatcher


class OnDemand:
    """A function that only some runs need. Python can call it, and compiled code cannot."""

    def __init__(self, compile_it: Callable[[], Any]) -> None:
        self._compile = compile_it
        self._function: Any = None

    def prepare(self) -> None:
        """Compile, or load from the cache. Call it while setting up, so that no frame waits for it."""
        if self._function is None:
            self._function = self._compile()

    def __call__(self, *arguments: Any) -> Any:
        if self._function is None:
            self.prepare()
        return self._function(*arguments)


def compiled_on_demand(signature: Any, *, reorder_sums: bool = False) -> Callable[[Any], OnDemand]:
    """Like `compiled`, but nothing happens before `OnDemand.prepare` or the first call."""
    return lambda function: OnDemand(lambda: compiled(signature, reorder_sums=reorder_sums)(function))


def _lean_options() -> dict[str, bool]:
    """Options that Numba does not document, as far as it still has them. They matter only to speed."""
    wanted = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    try:
        from numba.core.cpu import CPUTargetOptions

        known = {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    except ImportError:
        known = {}
    if known != wanted:
        log.warning("Numba %s lacks options that smstream's loops use, so they run slower", numba.__version__)
    return known


_LEAN = _lean_options()


def inlined(function: Any) -> Any:
    """Compile a piece of a loop into each of its callers. It cannot allocate, and counts no references."""
    return _njit(error_model="numpy", **_LEAN)(function)


def read_only(item: Any, dimensions: int) -> Any:
    """The type of a C-contiguous input. It accepts writable arrays too."""
    return numba.types.Array(item, dimensions, "C", readonly=True)
