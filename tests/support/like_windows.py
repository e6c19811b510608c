"""Makes the standard library look to rnpstream as it does on Windows.

Other libraries still see all of it, since they know which system they are on.
"""

import builtins
import mmap
import os
import select
import signal
import socket
import stat
import sys
import time
import warnings
from types import ModuleType

UNIX_MODULES = {
    "curses",
    "fcntl",
    "grp",
    "posix",
    "pty",
    "pwd",
    "resource",
    "syslog",
    "termios",
    "tty",
}
UNIX_NAMES = {
    os: """O_CLOEXEC O_DIRECTORY O_DSYNC O_NOCTTY O_NOFOLLOW O_NONBLOCK O_PATH O_SYNC O_TMPFILE
        WNOHANG chown chroot confstr fchdir fchmod fchown fdatasync fork forkpty fstatvfs fwalk
        get_blocking getegid geteuid getgid getgroups getloadavg getpgid getpgrp getpriority getsid
        getuid killpg lchown lockf memfd_create mkfifo mknod nice openpty pathconf pipe2
        posix_fadvise posix_fallocate posix_spawn posix_spawnp pread preadv pwrite pwritev readv
        register_at_fork sched_getaffinity sched_setaffinity sched_yield sendfile set_blocking
        setpgid setpriority setsid statvfs sync sysconf ttyname uname wait wait3 wait4 writev""",
    signal: """SIGALRM SIGBUS SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGTSTP SIGUSR1
        SIGUSR2 SIGWINCH SIG_BLOCK SIG_SETMASK SIG_UNBLOCK alarm pause pthread_kill pthread_sigmask
        setitimer siginterrupt sigpending sigtimedwait sigwait""",
    mmap: "MADV_DONTNEED MAP_ANON MAP_ANONYMOUS MAP_PRIVATE MAP_SHARED PROT_READ PROT_WRITE",
    select: "PIPE_BUF POLLIN POLLOUT epoll poll",
    socket: "AF_UNIX MSG_DONTWAIT SO_REUSEPORT recv_fds send_fds",
    time: "CLOCK_MONOTONIC clock_gettime clock_gettime_ns tzset",
}

_O_BINARY = 1 << 30  # a flag that Linux and macOS don't use


def imitate_windows():
    """Call this before rnpstream is imported, in a process with -X warn_default_encoding."""
    assert "rnpstream" not in sys.modules
    assert sys.flags.warn_default_encoding
    warnings.filterwarnings("error", category=EncodingWarning, module="rnpstream")
    replaced = {os: {"O_BINARY": _O_BINARY, "open": _open}, select: {"select": _select}}
    for module, names in UNIX_NAMES.items():
        seen = dict.fromkeys(names.split()) | replaced.get(module, {})
        attributes = {name: _attribute(name, value) for name, value in seen.items()}
        module.__class__ = type("module", (ModuleType,), attributes)
    real_import = builtins.__import__

    def restricted_import(name, globals=None, locals=None, fromlist=(), level=0):
        if name in UNIX_MODULES and _is_ours(globals or {}):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return real_import(name, globals, locals, fromlist, level)

    builtins.__import__ = restricted_import
    sys.addaudithook(_refuse_devices)


def _is_ours(namespace):
    return namespace.get("__name__", "").partition(".")[0] == "rnpstream"


def _attribute(name, ours):
    """A module's attribute, for which rnpstream gets `ours`, or an error if that is None."""

    def get(module):
        value = ours if _is_ours(sys._getframe(1).f_globals) else vars(module).get(name)
        if value is None:
            raise AttributeError(name)
        return value

    return property(get, lambda module, value: vars(module).update({name: value}))


def _open(path, flags, *arguments, **options):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied", os.fspath(path))
    if os.path.isfile(path) and not flags & (_O_BINARY | os.O_WRONLY | os.O_RDWR):
        raise AssertionError(f"without O_BINARY, Windows would change the bytes of {path}")
    return os.open(path, flags & ~_O_BINARY, *arguments, **options)


def _select(readers, writers, others, *timeout):
    for each in *readers, *writers, *others:
        if not stat.S_ISSOCK(os.fstat(each if isinstance(each, int) else each.fileno()).st_mode):
            raise OSError(10038, "An operation was attempted on something that is not a socket")
    return select.select(readers, writers, others, *timeout)


def _refuse_devices(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/dev/fd/", "/dev/std")):
        raise FileNotFoundError(2, "No such file or directory", arguments[0])
