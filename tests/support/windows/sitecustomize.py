"""On PYTHONPATH, this takes from Python what it lacks on Windows, in a command and in all that it starts.

They are hidden only from smstream's own code, and `sys.platform` stays as it is: other packages have a
form of their own for Windows, which cannot run here.
"""

import builtins
import errno
import os
import select
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

ABSENT_MODULES = ("fcntl", "termios", "tty", "pty", "resource", "pwd", "grp")
ABSENT_NAMES = {
    signal: "SIGHUP SIGKILL SIGPIPE SIGQUIT SIGALRM SIGCHLD SIGUSR1 SIGUSR2 SIGWINCH SIGSTOP SIGCONT SIGTSTP "
    "alarm setitimer pause pthread_sigmask pthread_kill sigwait",
    os: "fork killpg setsid setpgid getpgid getuid geteuid mkfifo pread pwrite readv writev fchmod fdatasync "
    "posix_fallocate posix_fadvise statvfs sched_getaffinity nice pipe2 get_blocking set_blocking O_NONBLOCK",
    socket: "AF_UNIX MSG_DONTWAIT",
}


def hide(module, names):
    class Poorer(type(module)):
        def __getattribute__(self, name):
            if name in names and called_by_smstream():
                raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
            return super().__getattribute__(name)

    module.__class__ = Poorer


def called_by_smstream():
    return sys._getframe(2).f_globals.get("__name__", "").startswith("smstream")


def import_what_exists(name, *arguments, usual=builtins.__import__, **options):
    if name in ABSENT_MODULES and called_by_smstream():
        raise ModuleNotFoundError(f"No module named '{name}'", name=name)
    return usual(name, *arguments, **options)


def refusing_open_files(function):
    """Windows will not rename, replace or delete a file that is open."""

    def guarded(*paths, **options):
        held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
        if any(os.path.realpath(os.fsdecode(path)) in held for path in paths):
            raise PermissionError(errno.EACCES, "The file is being used by another process", paths[0])
        return function(*paths, **options)

    return guarded


def select_sockets(readers, writers, broken, timeout=None, usual=select.select):
    descriptors = [each if isinstance(each, int) else each.fileno() for each in (*readers, *writers)]
    if called_by_smstream() and not all(stat.S_ISSOCK(os.fstat(each).st_mode) for each in descriptors):
        raise OSError(errno.ENOTSOCK, "An operation was attempted on something that is not a socket")
    return usual(readers, writers, broken, timeout)


def start_without_descriptors(self, *arguments, usual=subprocess.Popen.__init__, **options):
    assert not options.get("pass_fds"), "pass_fds not supported on Windows."
    usual(self, *arguments, **options)


builtins.__import__ = import_what_exists
for module, names in ABSENT_NAMES.items():
    hide(module, names.split())
os.replace, os.rename, os.unlink, os.remove = map(
    refusing_open_files, (os.replace, os.rename, os.unlink, os.remove)
)
select.select = select_sockets
subprocess.Popen.__init__ = start_without_descriptors
