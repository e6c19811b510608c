"""This module is the entry point. It finds the command, and turns its end into an exit status."""

from __future__ import annotations

import gc
import io
import logging
import math
import os
import signal
import sys
import threading
import time
import traceback
from importlib import import_module
from typing import NoReturn, Self

import click

from rnpstream.cli.logs import log_to_stderr
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.version import VERSION

# Each command's module in `commands`, in the order of the help.
_COMMANDS = {
    "demo": "run",
    "inspect": "files",
    "highlights": "answers",
    "mine": "files",
    "report": "answers",
    "compare": "answers",
    "due": "answers",
    "run": "run",
    "backup": "state",
    "erase": "state",
    "explain": "answers",
    "features": "files",
    "patterns": "state",
}

log = logging.getLogger("rnpstream")

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 1.0  # seconds; a signal sent to both a process and its group arrives twice


class _Commands(click.Group):
    """This imports a command only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise click.NoSuchCommand(cmd_name, possibilities=list(_COMMANDS), ctx=ctx)
        module = import_module(f"rnpstream.cli.commands.{_COMMANDS[cmd_name]}")
        found: click.Command = getattr(module, cmd_name)
        return found


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with `rnpstream demo`, or with `rnpstream inspect FILE` on a file of your own. "
    "`rnpstream COMMAND --help` lists a command's options.",
)
@click.version_option(VERSION, message="%(prog)s %(version)s")
def program() -> None:
    """Find what users keep doing again: repetitive nonoverlapping sequential patterns (RNPs)."""


def main() -> NoReturn:
    is_daemon = sys.argv[1:2] == ["run"]
    if is_daemon and hasattr(signal, "SIGHUP"):  # an early reload waits until the daemon can do it
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    # The default spends a fifth of a short run on looking through what Numba imports.
    gc.set_threshold(100_000 if is_daemon else 500_000)
    _prepare_streams()
    log_to_stderr()
    status = 0
    with Interrupts():
        status = _run(sys.argv[1:])
    _drop_unwritable_output()
    gc.freeze()  # else Python walks all of Numba's objects several times as it exits
    sys.exit(status)


def _prepare_streams() -> None:
    """A closed stream becomes the null device, and what the locale lacks is spelled out."""
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _run(arguments: list[str]) -> int:
    # Not click's own main(), which makes an interrupt or a closed pipe a failure.
    try:
        with program.make_context("rnpstream", arguments) as context:
            program.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as end:
        return end.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "rnpstream"
        log.error("%s (see %s --help)", error.format_message().rstrip("."), path)
        return 2
    except BrokenPipeError:
        return 0
    except RnpstreamError as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 1)
    except MemoryError:
        return _fail("out of memory. Try a higher --minsup, a --max-length or a --window", 1)
    return 0


def _fail(message: str, status: int) -> int:
    log.error("%s", message, exc_info=log.isEnabledFor(logging.DEBUG))
    return status


def _drop_unwritable_output() -> None:
    """Discard it, or Python would retry it at exit, complain, and change the status."""
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Interrupts:
    """SIGINT or SIGTERM ends this block quietly, unless a daemon has taken the signals over."""

    def __init__(self) -> None:
        self._received: signal.Signals | None = None
        self._deaf_until = 0.0

    def __enter__(self) -> Self:
        for number in _SIGNALS:
            signal.signal(number, self._interrupt)
        sys.unraisablehook = self._interrupt_again
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        self._deaf_until = math.inf
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        # Of any kind, because compiled code may hand an interrupt on as some other exception.
        if kind and self._received:
            log.warning("Stopped by %s before the end.", self._received.name)
        return self._received is not None

    def _interrupt(self, number: int, _: object) -> None:
        if time.monotonic() >= self._deaf_until:
            self._received, self._deaf_until = signal.Signals(number), time.monotonic() + _ECHO
            raise KeyboardInterrupt

    def _interrupt_again(self, lost: sys.UnraisableHookArgs) -> None:
        """Python drops an exception in a finalizer or callback, and Numba's compiler has many."""
        if self._received and lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, self._resend, [self._received]).start()
        else:
            sys.__unraisablehook__(lost)

    def _resend(self, number: int) -> None:
        # An interrupt inside the hook would be dropped too.
        main, hook = threading.main_thread().ident or 0, self._interrupt_again.__code__
        while any(
            frame.f_code is hook for frame, _ in traceback.walk_stack(sys._current_frames()[main])
        ):
            time.sleep(0.01)
        self._deaf_until = 0.0
        if hasattr(signal, "pthread_kill"):  # this also ends a wait in a system call
            signal.pthread_kill(main, number)
        else:
            signal.raise_signal(number)
