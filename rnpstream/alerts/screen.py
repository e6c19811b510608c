"""This module counts all short patterns at every check, and picks the few worth a closer look."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rnpstream.alerts.options import Alerting, Horizon
from rnpstream.alerts.peaks import Peaks
from rnpstream.alerts.repeats import MAX_SKIP, SKIP_VIEW, CountingRules, count_repeats
from rnpstream.engine.event_log import EventLog, ItemRows, fingerprint
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ints
from rnpstream.util.times import DAY, HOUR, MINUTE, SECOND

_GAPS = (DAY, HOUR, MINUTE, 15 * SECOND, SECOND)
_TELLING_SHARE = 0.03  # of the stream's gaps, which a limit must exclude beyond the one before
_SAMPLED_ROWS = 200_000
_NEAR_ENOUGH = 0.8  # of the least users: looser limits may find the rest
_MIX = np.int64(0x2545F4914F6CDD1D)


class Counts(NamedTuple):
    """The counts of one check."""

    time: int
    horizon: Horizon
    tested: int  # how many counts were above 0
    keys: list[int]
    users: list[int]
    table: Ints  # the same rows, as `count_repeats` gives them


class Suspect(NamedTuple):
    """A pattern that more users repeat than ever before, and by far."""

    itemsets: Itemsets
    limits: Limits
    users: int
    peak: int  # before this check's span
    gradual: bool  # whether it has grown slowly, from nothing

    def rank(self) -> tuple[float, int, Itemsets, float]:
        """Return a key that sorts the most surprising first, by Poisson's likelihood ratio."""
        usual = self.peak + 1
        surprise = self.users * math.log(self.users / usual) - self.users + usual
        return -surprise, -len(self.itemsets), self.itemsets, _looseness(self.limits)


def choose_gaps(rows: ItemRows, window: int) -> list[int]:
    """Return the limits on a gap that set some of these users' steps apart, longest first."""
    if len(rows.times) > _SAMPLED_ROWS:
        rows = rows.take(slice(rows.times.searchsorted(rows.times[-_SAMPLED_ROWS]), None))
    order = np.argsort(rows.users, kind="stable")
    gaps = np.diff(rows.times[order])[np.diff(rows.users[order]) == 0]
    gaps = gaps[gaps > 0]
    chosen, within = [], len(gaps)
    for gap in _GAPS:
        count = int(np.count_nonzero(gaps <= gap))
        if gap <= window // 4 and within - count > _TELLING_SHARE * len(gaps):
            chosen.append(gap)
            within = count
    return chosen


class Screener:
    """Counts the log's short patterns, and compares each count with its peak.

    It tries no limits, then a limit on skips, and then that with each of the `gaps`.
    """

    def __init__(
        self, alerting: Alerting, log: EventLog, peaks: Peaks, gaps: Sequence[int], longest: int
    ) -> None:
        self._alerting = alerting
        self._log = log
        self._peaks = peaks
        self._gaps = np.array(gaps, np.int64)
        self._steps = min(longest, 3)
        self.views = [NO_LIMITS, *(Limits(max_skip=MAX_SKIP, max_gap=gap) for gap in (None, *gaps))]
        self._view_prints = np.array([fingerprint(str(view)) for view in self.views])

    def counts(self, horizon: Horizon, after: int, until: int) -> Iterator[Counts]:
        """Yield the counts of the checks after one time and up to another, if they have any."""
        log, least = self._log, self._alerting.least_remembered
        first = (after // horizon.step + 1) * horizon.step
        if first > until:
            return
        rows, times = log.rows, np.arange(first, until + 1, horizon.step)
        bounds = rows.times.searchsorted(np.column_stack([times - horizon.length, times]))
        busy = bounds[:, 1] - bounds[:, 0] >= 2 * least
        if not busy.any():
            return
        ignored = np.zeros(log.items.span, bool)
        ignored[[n for n in map(log.items.find, self._alerting.ignored) if n is not None]] = True
        telling = self._gaps[self._gaps < horizon.length // 2]
        rules = CountingRules(telling, ignored, log.by_time, least, self._steps)
        table, tested = count_repeats(rows, bounds[busy], log.users.span, rules)
        table[table[:, 1] > SKIP_VIEW, 1] += len(self._gaps) - len(telling)
        items = table[:, 3:]
        prints = np.where(items < 0, 0, log.fingerprints(np.where(items < 0, items[:, :1], items)))
        keys, users = self._keys(horizon, table[:, 1], prints).tolist(), table[:, 2].tolist()
        cuts = table[:, 0].searchsorted(np.arange(len(tested) + 1))
        filled = np.flatnonzero(np.diff(cuts))
        columns = times[busy][filled], tested[filled], cuts[filled], cuts[filled + 1]
        for time, number, start, end in np.column_stack(columns).tolist():
            yield Counts(time, horizon, number, keys[start:end], users[start:end], table[start:end])

    def suspects(self, counts: Counts, long_ago: int | None = None) -> list[Suspect]:
        """Remember a check's new peaks, and return those that stand out, most surprising first.

        A check of the window has a `long_ago`: a pattern that had no peak by then stands out
        too, however slowly it has grown.
        """
        peaks, alerting, found = self._peaks, self._alerting, []
        highest, length, short = peaks.highest.get, counts.horizon.length, long_ago is None
        least = alerting.min_users * (1 if short else _NEAR_ENOUGH)
        for at in [at for at, key in enumerate(counts.keys) if counts.users[at] > highest(key, 0)]:
            key, users = counts.keys[at], counts.users[at]
            if users >= least:
                peak, limits = peaks.by(key, counts.time - length), self.views[counts.table[at, 1]]
                if users >= alerting.beyond(peak, limits, short):
                    found.append((at, users, peak, False))
                elif long_ago and not peaks.by(key, long_ago):
                    found.append((at, users, 0, True))
            peaks.rise(key, counts.time, users, max(1, length // 2))
        peaks.trim()
        if not found:
            return []
        rows = counts.table[[at for at, *_ in found]]
        names = iter(self._log.items[rows[:, 3:][rows[:, 3:] >= 0]])
        suspects = [
            Suspect(tuple((next(names),) for n in row[3:] if n >= 0), self.views[row[1]], *rest[1:])
            for row, rest in zip(rows.tolist(), found, strict=True)
        ]
        return sorted(suspects, key=Suspect.rank)

    def forget(self, items: Collection[str], horizon: Horizon, since: int) -> None:
        """Forget the peaks that patterns of these items have reached after a time."""
        prints = [0, *map(fingerprint, items)]
        rows = np.array(list(product(range(len(self.views)), prints, prints, prints)), np.int64)
        self._peaks.forget(self._keys(horizon, rows[:, 0], rows[:, 1:]).tolist(), since)

    def _keys(self, horizon: Horizon, views: Ints, prints: Ints) -> Ints:
        keys: Ints = self._view_prints[views] + horizon.length
        for column in prints.T:
            keys = (keys ^ keys >> 29) * _MIX + column
        return keys


def _looseness(limits: Limits) -> float:
    return limits.max_gap or (2.0**63 if limits else math.inf)
