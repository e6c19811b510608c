"""This module finds example users of a pattern, for the dashboard."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from rnpstream.model.pattern import Itemsets
from rnpstream.util.times import instant_text

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Sequences, Timeline

log = logging.getLogger(__name__)

USERS = 4
OCCURRENCES = 5  # a user's first, which read best: later ones may reach far back for a step
OTHER_ITEMS = 2  # shown in an itemset besides the pattern's own
BRIDGED = 2  # up to this many itemsets between two marked ones are shown too

WAITING = 8
CACHED = 64
FRESH_SECONDS = 5
SHARE = 0.1  # of the daemon's time, at most
BURST_SECONDS = 2  # how long unused time is saved up


class Examples(NamedTuple):
    """The excerpts of a pattern's example users, with the epoch and the time of the look-up."""

    epoch: int
    made: float
    users: list[dict[str, Any]]


class Timelines:
    """A queue and a cache of look-ups, which only the daemon's thread may carry out.

    Both are bounded, and over time the look-ups take at most SHARE of the daemon's time.
    """

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._cache: dict[Itemsets, Examples] = {}
        self._waiting: dict[Itemsets, Future[Examples | None]] = {}
        self._resting_until: float | None = None
        self._lock = threading.Lock()

    def ask(self, pattern: Itemsets, epoch: int) -> Future[Examples | None]:
        """Request examples, from any thread. Old ones are given at once while new are sought."""
        with self._lock:
            known = self._cache.get(pattern)
            stale = not known or (known.epoch < epoch and self._now() > known.made + FRESH_SECONDS)
            if stale and pattern not in self._waiting and len(self._waiting) < WAITING:
                self._waiting[pattern] = Future()
                # Now one asker who gives up can't cancel it for the others.
                self._waiting[pattern].set_running_or_notify_cancel()
            if not known and pattern in self._waiting:
                return self._waiting[pattern]
        answer: Future[Examples | None] = Future()
        answer.set_result(known)
        return answer

    def answer(self, sequences: Sequences, epoch: int) -> None:
        """Serve the oldest request if the share of time allows. Call it on the daemon's thread."""
        began, rest = self._now(), self._resting_until
        if not self._waiting or (rest is not None and began < rest):
            return
        with self._lock:
            pattern = next(iter(self._waiting))
        try:
            users = [excerpt(user, pattern) for user in sequences.occurrences(pattern, USERS)]
            examples = Examples(epoch, self._now(), users)
        except Exception as error:
            # A page must not stop mining. If a shard is lost, the next epoch finds that out.
            log.warning("can't look up a pattern's users for the dashboard: %s", error)
            examples = None
        # The first look-up may have compiled a kernel, which says nothing of the next one's cost.
        cost = 0 if rest is None else self._now() - began
        self._resting_until = max(rest or began, began - BURST_SECONDS) + cost / SHARE
        with self._lock:
            self._cache.pop(pattern, None)
            if examples:
                self._cache[pattern] = examples
            if len(self._cache) > CACHED:
                del self._cache[next(iter(self._cache))]
            self._waiting.pop(pattern).set_result(examples)


def excerpt(timeline: Timeline, pattern: Itemsets) -> dict[str, Any]:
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
