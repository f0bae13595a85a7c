"""The ``smstream`` command: argument parsing and messages only."""

import atexit
import gc
import os
import signal

_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    # Our matrices are small, so BLAS threads would only take cores from the chain's other
    # processes. The libraries read these variables once, when NumPy is imported.
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # Imports make many objects that live for good, and the usual 700 would go through them again and again.
    gc.set_threshold(10_000)

    try:
        from smstream.cli.app import run

        run()
    except KeyboardInterrupt:  # while the commands load, before any of them can take the signal
        raise SystemExit(130) from None
    finally:
        # Registered last, so run first: Ctrl-C during the libraries' own clean-up would print a traceback.
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)
        gc.freeze()  # every file is closed by now, so Python need not search for garbage as it exits
