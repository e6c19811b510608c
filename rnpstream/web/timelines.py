"""This module counts a pattern and finds example users of it, for the dashboard."""

from __future__ import annotations

import logging
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from rnpstream.model.pattern import Itemsets
from rnpstream.util.times import instant_text
from rnpstream.web.lookups import Lookups, Question

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Sequences, Timeline

log = logging.getLogger(__name__)

USERS = 4
OCCURRENCES = 5  # a user's first, which read best: later ones may reach far back for a step
OTHER_ITEMS = 2  # shown in an itemset besides the pattern's own
BRIDGED = 2  # up to this many itemsets between two marked ones are shown too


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
        try:
            examples = _examples(sequences, question)
        except Exception as error:
            # A page must not stop mining. If a shard is lost, the next epoch finds that out.
            log.warning("can't look up a pattern's users for the dashboard: %s", error)
            examples = None
        self.finish(question, examples, epoch, self._share.now() - began)


def _examples(sequences: Sequences, question: Question) -> Examples:
    pattern, limits = question
    [counts] = sequences.measure([pattern], limits=limits).counts.tolist()
    users = [excerpt(user, pattern) for user in sequences.occurrences(pattern, USERS, limits)]
    numbers = {item: sequences.items.find(item) for item in chain.from_iterable(pattern)}
    unknown = [item for item, n in numbers.items() if n is None or not sequences.item_supports[n]]
    return Examples(counts, users, unknown)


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
