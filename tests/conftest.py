import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does; must precede NumPy

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.processes", "tests.support.chains", "tests.support.quick"]


def pytest_runtest_setup():
    """A shell starts background jobs with SIGINT ignored, and every process of a test would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
