"""Reading an input once through, for the commands that do no more than that.

What is slow to import is imported inside the functions, because `--help` loads this module.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rnpstream.analysis.options import NO_SPLIT, PLAIN_LISTING, Listing, Split
from rnpstream.analysis.progress import Progress, no_progress
from rnpstream.decoding.options import Reading
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Reporting, Retention
from rnpstream.util.text import counted

if TYPE_CHECKING:
    from rnpstream.api.inputs import Loaded
    from rnpstream.api.results import Patterns
    from rnpstream.decoding.tally import Tally
    from rnpstream.engine.sequences import Sequences
    from rnpstream.engine.shards import OpenShards

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class CommandInput:
    """The files that a command was given, or else its `--state`, with the options on reading."""

    files: tuple[str, ...]
    state: Path | None
    reading: Reading
    retention: Retention
    limits: Limits

    def load(self, progress: Progress, split: Split = NO_SPLIT) -> Loaded:
        from rnpstream.api.inputs import load_files, load_state

        if self.state is not None:
            return load_state(self.state, self.limits, split, progress)
        return load_files(self.files, self.reading, self.retention, self.limits, split, progress)


@contextmanager
def progress_shown() -> Iterator[Progress]:
    """A terminal shows the progress of the block on stderr, and erases it at the end."""
    if not sys.stderr.isatty() or not log.isEnabledFor(logging.INFO):
        yield no_progress
        return
    from rnpstream.cli.terminal.progress import ProgressLine

    with ProgressLine() as line:
        yield line.show


@contextmanager
def mined(
    files: Sequence[str],
    reading: Reading,
    mining: Mining,
    reporting: Reporting,
    retention: Retention,
    shards: OpenShards | None,
    listing: Listing = PLAIN_LISTING,
) -> Iterator[tuple[Patterns, Tally, Sequences]]:
    """The files' patterns, their tally, and their sequences, which last as long as the block."""
    from rnpstream.api.batch import load_events, patterns_of
    from rnpstream.api.inputs import count_ties, read_files
    from rnpstream.engine.coordinator import Engine

    with progress_shown() as progress:
        events, tally = read_files(files, reading, retention.needs_time(mining.limits), progress)
        with closing(Engine(mining, retention, reporting, shards, once=True)) as engine:
            load_events(engine, events)
            count_ties(tally, reading, engine.sequences)
            yield patterns_of(engine, listing, progress), tally, engine.sequences


def log_found(patterns: Patterns, tally: Tally) -> None:
    """The line that closes a mining run."""
    found = counted(len(patterns), "pattern")
    log.info("Found %s at minsup %d. %s", found, patterns.minsup, tally.summary())
