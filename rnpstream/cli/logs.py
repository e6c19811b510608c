"""This module writes messages to stderr, one line each, whatever input they quote."""

from __future__ import annotations

import logging
import sys
import time
from contextlib import suppress

from rnpstream.util.text import printable

LEVELS = ("debug", "info", "warning", "error")


class _Lines(logging.Handler):
    timed = False

    def format(self, record: logging.LogRecord) -> str:
        line = printable(record.getMessage())
        if record.name.partition(".")[0] != "rnpstream":
            line = f"{record.name}: {line}"
        if record.levelno != logging.INFO:
            line = f"{record.levelname.lower()}: {line}"
        if self.timed:
            line = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created)) + line
        if record.exc_info:
            trace = logging.Formatter().formatException(record.exc_info)
            line += "".join(f"\n    {printable(part)}" for part in trace.split("\n"))
        return line

    def emit(self, record: logging.LogRecord) -> None:
        try:
            # sys.stderr is looked up each time, because a live display stands in for it.
            with suppress(OSError):
                sys.stderr.write(self.format(record) + "\n")
                sys.stderr.flush()
        except Exception:
            self.handleError(record)


_handler = _Lines()


def log_to_stderr() -> None:
    logging.getLogger().addHandler(_handler)
    logging.captureWarnings(True)
    set_level("info")


def set_level(level: str) -> None:
    """Libraries are heard only from warnings up."""
    number = logging.getLevelNamesMapping()[level.upper()]
    logging.getLogger("rnpstream").setLevel(number)
    logging.getLogger().setLevel(max(number, logging.WARNING))


def log_times() -> None:
    """Start each line with the time, unless somebody is watching."""
    _handler.timed = not sys.stderr.isatty()
