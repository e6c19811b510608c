"""Reading files once through, for the commands that do no more than that."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from rnpstream.api.results import Patterns
from rnpstream.decoding.options import Reading
from rnpstream.decoding.tally import Tally
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka
from rnpstream.model.events import Events
from rnpstream.sources.files.source import read_events
from rnpstream.util.text import counted

if TYPE_CHECKING:
    from rnpstream.cli.terminal.progress import ProgressLine

log = logging.getLogger(__name__)


@contextmanager
def events_of(
    files: Sequence[str], reading: Reading, needs_time: str | None, then: str
) -> Iterator[tuple[Iterator[Events], Tally]]:
    """The files' events and their tally. A terminal shows the reading, and `then` after it."""
    if any(map(is_kafka, files)):
        raise UsageError("this command reads files. For a topic, use `rnpstream run --until-end`")
    tally = Tally()

    def events(line: ProgressLine | None) -> Iterator[Events]:
        yield from read_events(files, reading, tally, needs_time, line.reading if line else None)
        if line:
            line.begin(then)

    with _progress_line() or nullcontext() as line:
        yield events(line), tally


def log_found(patterns: Patterns, tally: Tally) -> None:
    """The line that closes a mining run."""
    found = counted(len(patterns), "pattern")
    log.info("Found %s at minsup %d. %s", found, patterns.minsup, tally.summary())


def _progress_line() -> ProgressLine | None:
    if not sys.stderr.isatty() or not log.isEnabledFor(logging.INFO):
        return None
    from rnpstream.cli.terminal.progress import ProgressLine

    return ProgressLine()
