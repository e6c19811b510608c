"""This module finds the users who have taken all the steps of a pattern but the last."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rnpstream.analysis.dataset import Dataset, Numbered
from rnpstream.analysis.records import DueUser, number
from rnpstream.errors import UsageError
from rnpstream.mining.reach import CLOSES, DEADLINE, OPENS, reach_of
from rnpstream.model.pattern import Itemsets, pattern_text
from rnpstream.util.arrays import Ints, marked, offsets_of
from rnpstream.util.text import counted
from rnpstream.util.times import SECOND, instant_text

OWN_GAPS = 3  # from so many, a user's own gaps say what is usual


def check_due(pattern: Itemsets) -> None:
    if len(pattern) < 2:
        again = pattern_text(pattern * 2)
        raise UsageError(f"due needs a pattern of two steps or more, such as '{again}'")


def due(dataset: Dataset, pattern: Itemsets) -> tuple[list[DueUser], str]:
    """Return the users who have not taken the last step since the others, and a summary.

    Those who have only just passed their usual time come first, and those who are furthest from
    reaching it come last. The limits apply to the other steps, and to the usual times.
    """
    check_due(pattern)
    [numbered] = dataset.numbered([pattern])
    since = _latest(dataset, _endings(dataset, numbered[:-1]))
    last = _latest(dataset, _holding(dataset, numbered[-1]))
    users = _waiting(dataset, pattern, since, np.flatnonzero((since >= 0) & (last <= since)))
    return users, _summary(dataset, pattern, users, tied=marked((since >= 0) & (last == since)))


def _waiting(dataset: Dataset, pattern: Itemsets, since: Ints, users: Ints) -> list[DueUser]:
    """Return these users' records, in order. `since` has the step at which each began to wait."""
    if dataset.span is None:
        return [DueUser(dataset.users[user], None, None, None) for user in users.tolist()]
    usual, newest = _usual_seconds(dataset, pattern), dataset.span[1]
    found = [
        DueUser(
            dataset.users[user], instant_text(time), number((newest - time) / SECOND), usual[user]
        )
        for user, time in zip(users.tolist(), dataset.times[since[users]].tolist(), strict=True)
    ]
    return sorted(found, key=lambda each: (not _is_overdue(each), abs(_late_by(each))))


def _summary(dataset: Dataset, pattern: Itemsets, users: Sequence[DueUser], tied: int) -> str:
    others, last = pattern_text(pattern[:-1]), pattern_text(pattern[-1:])
    everyone = counted(len(dataset.users), "user")
    summary = f"{len(users):,} of {everyone} had {others}, and no {last} since."
    if dataset.span and any(each.usual_seconds is not None for each in users):
        late, newest = sum(map(_is_overdue, users)), instant_text(dataset.span[1])
        summary += f" By {newest}, {late:,} of them had waited the usual time or more."
    if tied and not set(pattern[-1]) <= set(pattern[-2]):
        summary += (
            f" Note that {tied:,} of them had {last} in the same itemset, which is not later. "
            "To keep events of one time in their order, give --group record."
        )
    return summary


def _is_overdue(user: DueUser) -> bool:
    return user.usual_seconds is not None and _late_by(user) >= 0


def _late_by(user: DueUser) -> float:
    return (user.waited_seconds or 0) - (user.usual_seconds or 0)


def _holding(dataset: Dataset, itemset: tuple[int, ...]) -> Ints:
    """Return the first step of each itemset that holds all these items."""
    starts, places = dataset.itemset_starts, np.isin(dataset.database.steps >> 1, itemset)
    itemsets = np.searchsorted(starts, np.flatnonzero(places), "right") - 1
    return np.compress(np.bincount(itemsets, minlength=len(starts)) == len(itemset), starts)


def _endings(dataset: Dataset, pattern: Numbered) -> Ints:
    """Return the first step of each itemset at which any occurrence of the pattern ends."""
    all_items = np.arange(len(dataset.items), dtype=np.int32)  # so that no step moves
    bounds = reach_of(dataset.database, dataset.times, all_items, dataset.limits).bounds
    endings = _holding(dataset, pattern[0])
    deadlines = bounds[endings, DEADLINE]
    for itemset in pattern[1:]:
        if not len(endings):
            break
        # No bound ever decreases, so the latest ending that a place may follow is the best one.
        places = _holding(dataset, itemset)
        before = np.searchsorted(bounds[endings, OPENS], places, "right") - 1
        closes = np.minimum(bounds[endings, CLOSES], deadlines)[before]
        reached = (before >= 0) & (places < closes)
        endings, deadlines = places[reached], deadlines[before[reached]]
    return endings


def _latest(dataset: Dataset, places: Ints) -> Ints:
    """Return each user's last of these steps, or -1."""
    latest = np.full(len(dataset.users), -1)
    np.maximum.at(latest, np.searchsorted(dataset.database.starts, places, "right") - 1, places)
    return latest


def _usual_seconds(dataset: Dataset, pattern: Itemsets) -> list[float | None]:
    """Return each user's median of the pattern's last gap."""
    found = dataset.occurrences([pattern])
    if not len(found.sequences):
        return [None] * len(dataset.users)
    lasts = found.offsets[1:] - 1
    gaps = (found.times[lasts] - found.times[lasts - 1]).view(np.uint64) / SECOND
    gaps = gaps[np.lexsort((gaps, found.sequences))]
    counts = np.bincount(found.sequences, minlength=len(dataset.users))
    regulars = np.flatnonzero(counts >= OWN_GAPS)
    firsts, sizes = offsets_of(counts)[regulars], counts[regulars]
    usual = np.full(len(counts), np.median(gaps))
    usual[regulars] = (gaps[firsts + (sizes - 1) // 2] + gaps[firsts + sizes // 2]) / 2
    return list(map(number, usual.tolist()))
