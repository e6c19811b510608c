"""This module counts all short patterns at every check, and picks the few worth a closer look.

Those are the ones far above their peaks, which it remembers in bounded memory.
"""

from __future__ import annotations

import heapq
import math
from base64 import b64decode, b64encode
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import msgspec
import numpy as np

from rnpstream.alerts.options import Alerting, Horizon
from rnpstream.alerts.repeats import MAX_SKIP, SKIP_VIEW, CountingRules, count_repeats
from rnpstream.engine.event_log import EventLog, ItemRows, fingerprint
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ints
from rnpstream.util.times import DAY, HOUR, MINUTE, SECOND

_GAPS = (DAY, HOUR, MINUTE, 15 * SECOND, SECOND)
_LEAST_SHARE = 0.03  # of the stream's gaps, which a limit must exclude beyond the one before
_SAMPLED_ROWS = 200_000
_NEAR_ENOUGH = 0.8  # of the least users: looser limits may find the rest
_MIX = np.int64(0x2545F4914F6CDD1D)

MOST_PEAKS = 20_000

_FADING = 5  # a peak loses this fraction of itself each time: a fifth
_MOST_RISES = 12  # for one key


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

    def sort_key(self) -> tuple[float, int, Itemsets, float]:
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
        if gap <= window // 4 and within - count > _LEAST_SHARE * len(gaps):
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
        gaps = self._gaps[self._gaps < horizon.length // 2]
        rules = CountingRules(gaps, ignored, log.by_time, least, self._steps)
        table, tested = count_repeats(rows, bounds[busy], log.users.span, rules)
        table[table[:, 1] > SKIP_VIEW, 1] += len(self._gaps) - len(gaps)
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
        return sorted(suspects, key=Suspect.sort_key)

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


class Peaks:
    """For each key, the times at which its count rose higher than ever, and those counts.

    A key stands for a pattern under some limits over some horizon, and holds no name. When there
    are more than MOST_PEAKS, the lowest are forgotten.

    Attributes:
        highest: The latest and highest count of each key.
    """

    def __init__(self, saved: str = "") -> None:
        packed = b64decode(saved) or msgspec.msgpack.encode({})
        self._rises = msgspec.msgpack.decode(packed, type=dict[int, list[tuple[int, int]]])
        self.highest = {key: rises[-1][1] for key, rises in self._rises.items()}
        self._saved = saved

    def saved(self) -> str:
        """Return a text from which they can be made again."""
        if not self._saved:
            self._saved = b64encode(msgspec.msgpack.encode(self._rises)).decode()
        return self._saved

    def by(self, key: int, time: int) -> int:
        """Return the highest count that a key had reached by a time."""
        for reached, count in reversed(self._rises.get(key, ())):
            if reached <= time:
                return count
        return 0

    def rise(self, key: int, time: int, count: int, grain: int) -> None:
        """Note a count above `highest`. Rises within one multiple of `grain` become one."""
        rises = self._rises.setdefault(key, [])
        if rises and rises[-1][0] // grain >= time // grain:
            time = max(time, rises.pop()[0])
        rises.append((time, count))
        del rises[:-_MOST_RISES]
        self.highest[key], self._saved = count, ""

    def forget(self, keys: Iterable[int], since: int) -> None:
        """Forget what these keys reached after a time."""
        for key in self.highest.keys() & keys:
            self._put(key, [rise for rise in self._rises[key] if rise[0] <= since])

    def fade(self) -> None:
        """Lower every peak, so that one extreme day does not set the bar for ever."""
        for key, rises in list(self._rises.items()):
            self._put(key, [(time, count - count // _FADING) for time, count in rises])

    def trim(self) -> None:
        if len(self.highest) > MOST_PEAKS:
            spare = len(self.highest) - MOST_PEAKS * 7 // 8
            for _, key in heapq.nsmallest(spare, ((n, key) for key, n in self.highest.items())):
                self._put(key, [])

    def _put(self, key: int, rises: list[tuple[int, int]]) -> None:
        self._saved = ""
        if rises:
            self._rises[key], self.highest[key] = rises, rises[-1][1]
        else:
            del self._rises[key], self.highest[key]
