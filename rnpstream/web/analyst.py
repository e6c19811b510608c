"""This module finds highlights and statistics for the dashboard, on a thread of its own.

They take seconds, which an epoch must not wait for. So the daemon's thread only copies the
sequences. Nothing is copied or computed while no one asks.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rnpstream.web.lookups import Lookups, Question, Value
from rnpstream.web.share import SHARE, TimeShare

if TYPE_CHECKING:
    from rnpstream.analysis.dataset import Dataset, SequencesCopy
    from rnpstream.analysis.records import PatternStats
    from rnpstream.engine.sequences import Sequences

log = logging.getLogger(__name__)

COPIED_ITEMS = 1_000_000  # at most, so that looking at a large daemon can't exhaust its memory
HIGHLIGHTS = 18
KEEP_SECONDS = 60  # how long a copy is kept for more questions, if no epoch outdates it
_STOP_SECONDS = 1.0


class Analysis(NamedTuple):
    """Patterns with their statistics, and how many of all users those were reckoned on."""

    rows: list[PatternStats]
    users: int
    all_users: int


@dataclass(slots=True)
class _Copy:
    """The sequences of one epoch. `dataset` is made from `parts` when it is first needed."""

    epoch: int
    made: float
    all_users: int
    parts: SequencesCopy
    dataset: Dataset | None = None


class _ClosedError(Exception):
    """Ends the work in hand, because the server is stopping."""


class Analyst:
    """Answers `highlights` and `statistics` one at a time, each within its share of the time.

    No answer names a user. All methods are for the daemon's thread.
    """

    def __init__(self, share: TimeShare) -> None:
        """Statistics draw on `share`. Highlights have their own, so that they delay nothing."""
        self.statistics: Lookups[Analysis] = Lookups(share)
        self.highlights: Lookups[Analysis] = Lookups(TimeShare(share.now), SHARE, slow=1.5)
        self._now = share.now
        self._copy: _Copy | None = None
        self._thread: threading.Thread | None = None
        self._closed = False

    def answer(self, sequences: Sequences, epoch: int) -> None:
        """Begin on the next question, unless one is in hand."""
        if self._thread and self._thread.is_alive():
            return
        copy = self._copy
        if copy and (copy.epoch != epoch or self._now() > copy.made + KEEP_SECONDS):
            self._copy = None
        for lookups in self.statistics, self.highlights:
            if question := lookups.next_question():
                self._begin(lookups, question, sequences, epoch)
                return

    def forget(self) -> None:
        """Drop the copy, which has the users' names."""
        self._copy = None

    def close(self) -> None:
        self._closed = True
        if self._thread:
            self._thread.join(_STOP_SECONDS)

    def _begin(
        self, lookups: Lookups[Analysis], question: Question, sequences: Sequences, epoch: int
    ) -> None:
        from rnpstream.analysis.dataset import copy_of

        def take_copy() -> _Copy:
            return _Copy(epoch, began, len(sequences), copy_of(sequences, COPIED_ITEMS))

        began = self._now()
        copy = self._copy = self._copy or _guarded(take_copy)
        copying = self._now() - began
        if not copy:
            lookups.finish(question, None, epoch, copying)
            return

        def work() -> None:
            # Not the wall time, much of which is spent in waiting for the daemon's thread.
            analysis = _guarded(lambda: self._analyse(copy, question))
            lookups.finish(question, analysis, copy.epoch, copying + time.thread_time())

        self._thread = threading.Thread(target=work, name="analyst", daemon=True)
        self._thread.start()

    def _analyse(self, copy: _Copy, question: Question) -> Analysis:
        from rnpstream.analysis.dataset import Dataset
        from rnpstream.analysis.highlights import highlights
        from rnpstream.analysis.statistics import statistics

        if copy.dataset is None:
            copy.dataset = Dataset.from_copy(copy.parts)
        dataset = copy.dataset
        if dataset.limits != question.limits:
            dataset = dataset.under(question.limits)
        if question.pattern:
            rows = statistics(dataset, [question.pattern], progress=self._go_on)
        else:
            rows = list(highlights(dataset, HIGHLIGHTS, progress=self._go_on))
        return Analysis(rows, len(dataset.users), copy.all_users)

    def _go_on(self, work: str, done: int, total: int | None) -> None:
        if self._closed:
            raise _ClosedError


def _guarded(work: Callable[[], Value]) -> Value | None:
    """A page must not stop mining. If a shard is lost, the next epoch finds that out."""
    try:
        return work()
    except _ClosedError:
        return None
    except Exception as error:
        log.warning("can't work out statistics for the dashboard: %s", error)
        return None
