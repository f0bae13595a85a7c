"""Errors that a user can fix. Each message names the cause and the fix."""


class SmstreamError(Exception):
    """Base of every expected failure. The command line prints it without a traceback."""


class SettingError(SmstreamError, ValueError):
    """A parameter, flag or key has a value that cannot be used.

    With ``name``, ``problem`` continues the sentence that the name begins, so that each front end
    can spell the name its own way: ``--frame-size`` on the command line, ``frame_size`` in a file.
    """

    def __init__(self, problem: str, name: str | None = None) -> None:
        super().__init__(f"{name} {problem}" if name else problem)
        self.problem = problem
        self.name = name


class InputError(SmstreamError, ValueError):
    """Samples, a file or a message are not what they must be."""


class OutputError(SmstreamError):
    """A result cannot be written."""


def is_posix() -> bool:
    """Chains rest on what comes with fcntl: signals, inherited descriptors, Unix sockets and terminals."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        return False
    return True


def require_posix(what: str) -> None:
    if not is_posix():
        raise SmstreamError(
            f"{what} needs Linux or macOS; on Windows, run it in WSL, or use 'smstream process'"
        )
