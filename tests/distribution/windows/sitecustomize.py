"""Makes Python lack what it lacks on Windows. It runs at start-up if its folder is on PYTHONPATH.

This is an imitation: `sys.platform`, paths, compiled code and delivery of signals stay as they are.
"""

# These choose by `sys.platform` what to use, so they are imported before anything is removed.
import asyncio  # noqa: F401
import errno
import getpass  # noqa: F401
import mmap
import os
import signal
import socket
import sys
import tempfile
import warnings
import zoneinfo
from functools import partial
from pathlib import Path

MODULES = "fcntl grp pty pwd readline resource syslog termios tty uvloop"
ATTRIBUTES = {
    os: "chown fchmod fchown fdatasync fork getegid geteuid getgid getloadavg getpgid getuid "
    "killpg lockf mkfifo nice posix_fadvise pread preadv pwrite pwritev readv sched_getaffinity "
    "sendfile setsid statvfs sysconf wait4 writev O_CLOEXEC O_DIRECTORY O_NOFOLLOW",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 SIGUSR2 SIGWINCH alarm pause "
    "pthread_kill pthread_sigmask setitimer",
    socket: "AF_UNIX SO_REUSEPORT",
    mmap: "MADV_DONTNEED MAP_ANON MAP_ANONYMOUS MAP_PRIVATE MAP_SHARED PROT_READ PROT_WRITE",
}
held = set()
named_temporary_file = tempfile.NamedTemporaryFile


def exclusive_temporary_file(*arguments, **options):
    file = named_temporary_file(*arguments, **options)
    if options.get("delete", True):
        held.add(file.name)
    return file


def refuse_as_windows_does(event, arguments):
    """Windows opens neither a folder nor a `NamedTemporaryFile` that is already open."""
    if event != "open" or arguments[1] != "r" or isinstance(arguments[0], int):
        return
    if (path := os.fsdecode(arguments[0])) in held or Path(path).is_dir():
        raise PermissionError(errno.EACCES, "Permission denied", path)


socket.socketpair = partial(socket.socketpair, socket.AF_UNIX)  # Windows has one of its own.
os.environ["POLARS_SKIP_CPU_CHECK"] = "1"  # The check also chooses by the system's name.
sys.modules.update(dict.fromkeys(MODULES.split() + os.environ["NOT_INSTALLED"].split()))
for module, names in ATTRIBUTES.items():
    for name in names.split():
        vars(module).pop(name, None)
tempfile.NamedTemporaryFile = exclusive_temporary_file
sys.addaudithook(refuse_as_windows_does)
zoneinfo.reset_tzpath([])
sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
sys.stderr.reconfigure(encoding="cp1252", errors="backslashreplace")
# With PYTHONWARNDEFAULTENCODING, text that would be read or written in the code page is an error.
warnings.filterwarnings("ignore", category=EncodingWarning)
warnings.filterwarnings("error", category=EncodingWarning, module="bootstream")
