"""This module answers the dashboard's questions about the daemon's sequences.

Counts and example users are quick, so `Timelines` finds them on the daemon's thread. Highlights and
statistics take seconds, which an epoch must not wait for, so the `Analyst` finds them in a copy, on
a thread of its own. Nothing is copied or computed while no one asks.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from rnpstream.model.pattern import Itemsets
from rnpstream.util.times import instant_text
from rnpstream.web.lookups import SHARE, Lookups, Question, TimeShare, Value

if TYPE_CHECKING:
    from rnpstream.analysis.dataset import Dataset, SequencesCopy
    from rnpstream.analysis.records import PatternStats
    from rnpstream.engine.sequences import Sequences, Timeline

log = logging.getLogger(__name__)

USERS = 4
OCCURRENCES = 5  # a user's first, which read best: later ones may reach far back for a step
OTHER_ITEMS = 2  # shown in an itemset besides the pattern's own
BRIDGED = 2  # up to this many itemsets between two marked ones are shown too

COPIED_ITEMS = 1_000_000  # at most, so that looking at a large daemon can't exhaust its memory
HIGHLIGHTS = 18
KEEP_SECONDS = 60  # how long a copy is kept for more questions, if no epoch outdates it
_STOP_SECONDS = 1.0
_ANALYSING = "work out statistics"


class Examples(NamedTuple):
    """A pattern's three counts, excerpts of its example users, and its items that no user has."""

    counts: list[int]
    users: list[dict[str, Any]]
    unknown_items: list[str]


class Timelines(Lookups[Examples]):
    """The look-ups in the daemon's own sequences, which only its thread may carry out."""

    def answer(self, sequences: Sequences, epoch: int) -> None:
        """Serve the oldest request if the share of time allows. Call it on the daemon's thread."""
        if not (question := self.next_question()):
            return
        began = self._share.now()
        examples = _guarded("look up a pattern's users", lambda: _examples(sequences, question))
        self.finish(question, examples, epoch, self._share.now() - began)


def _examples(sequences: Sequences, question: Question) -> Examples:
    pattern, limits = question
    [counts] = sequences.measure([pattern], limits=limits).counts.tolist()
    users = [_excerpt(user, pattern) for user in sequences.occurrences(pattern, USERS, limits)]
    numbers = {item: sequences.items.find(item) for item in chain.from_iterable(pattern)}
    unknown = [item for item, n in numbers.items() if n is None or not sequences.item_supports[n]]
    return Examples(counts, users, unknown)


def _excerpt(timeline: Timeline, pattern: Itemsets) -> dict[str, Any]:
    """Return the part of a sequence around its first occurrences, as the whole may be huge."""
    occurrences = timeline.occurrences[:OCCURRENCES]
    marked = sorted(set(chain.from_iterable(occurrences)))
    shown = set(marked)
    for before, after in pairwise([0, *marked, len(timeline.itemsets) + 1]):
        if after - before <= BRIDGED + 1:
            shown.update(range(before + 1, after))
    own = set(chain.from_iterable(pattern))

    def itemset_at(position: int) -> dict[str, Any]:
        itemset = timeline.itemsets[position - 1]
        items = [item for item in itemset if item in own]
        items += [item for item in itemset if item not in own][:OTHER_ITEMS]
        return {
            "position": position,
            "time": None if timeline.times is None else instant_text(timeline.times[position - 1]),
            "items": items,
            "more_items": len(itemset) - len(items),
        }

    return {
        "user": timeline.user,
        "support": len(timeline.occurrences),
        "length": len(timeline.itemsets),
        "occurrences": occurrences,
        "itemsets": [itemset_at(position) for position in sorted(shown)],
    }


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
        copy = self._copy = self._copy or _guarded(_ANALYSING, take_copy)
        copying = self._now() - began
        if not copy:
            lookups.finish(question, None, epoch, copying)
            return

        def work() -> None:
            # Not the wall time, much of which is spent in waiting for the daemon's thread.
            analysis = _guarded(_ANALYSING, lambda: self._analyse(copy, question))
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


def _guarded(what: str, work: Callable[[], Value]) -> Value | None:
    """Return None if the work fails: a page must not stop mining. An epoch finds a lost shard."""
    try:
        return work()
    except _ClosedError:
        return None
    except Exception as error:
        log.warning("can't %s for the dashboard: %s", what, error)
        return None
