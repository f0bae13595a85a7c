"""What the fork server loads once, so that a command under test starts in milliseconds."""

import atexit
import os
import sys

import numpy as np

from smstream import ULA, SMCMGSCBeamformer, cli
from smstream.cli.app import build_app
from smstream.flow.beam import stage  # noqa: F401

build_app()
SMCMGSCBeamformer(ULA(4), 60, taps="auto").process(np.ones((16, 4), np.complex64))


def run_command(arguments, folder, environment, logs):
    os.setpgid(0, 0)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate((os.devnull, *logs)):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND), descriptor)
    sys.argv = ["smstream", *arguments]
    try:
        cli.main()
    finally:
        atexit._run_exitfuncs()  # which a forked process would skip
