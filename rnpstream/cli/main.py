"""The entry point: finds the command, and turns its end into an exit status."""

from __future__ import annotations

import gc
import io
import logging
import os
import pkgutil
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

from rnpstream.cli import commands
from rnpstream.cli.interrupts import Interrupts
from rnpstream.cli.logs import log_to_stderr
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.version import VERSION

_FIRST_COMMANDS = "demo", "inspect", "highlights", "mine", "report", "compare", "due", "run"

log = logging.getLogger("rnpstream")


class _Commands(click.Group):
    """The modules of `commands`, each imported only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
        return [*_FIRST_COMMANDS, *(name for name in names if name not in _FIRST_COMMANDS)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in (names := self.list_commands(ctx)):
            raise click.NoSuchCommand(cmd_name, possibilities=names, ctx=ctx)
        found: click.Command = getattr(import_module(f"{commands.__name__}.{cmd_name}"), cmd_name)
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
    if is_daemon:  # a reload that is asked for now waits until the daemon can do it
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
    """Else Python tries the buffer again as it exits, complains, and changes the status."""
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
