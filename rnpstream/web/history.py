"""This module keeps past counts for the dashboard's trend lines."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rnpstream.model.pattern import Pattern
from rnpstream.util.arrays import Ints
from rnpstream.web.ranking import RankedPattern, Ranking

SAMPLES = 120
LEADERS = 4000  # the patterns of highest support, which are always sampled
FOLLOWED = 1000  # other patterns, those most recently looked at
WINDOWS = 10  # how far back the samples reach, when there is a window


@dataclass(frozen=True, slots=True, eq=False)
class CountSample:
    """The counts of the sampled patterns at one epoch. It never changes."""

    epoch: int
    watermark: int | None
    keys: Ints  # hashes of pattern ids, ascending
    counts: Ints  # support, users and repeat_users for each key

    @staticmethod
    def of(
        epoch: int, watermark: int | None, rows: Iterable[RankedPattern | Pattern]
    ) -> CountSample:
        cells = [(hash(row.id), row.support, row.users, row.repeat_users) for row in rows]
        table = np.array(cells, np.int64).reshape(-1, 4)
        keys, first = np.unique(table[:, 0], return_index=True)
        return CountSample(epoch, watermark, keys, table[first, 1:])

    @property
    def at(self) -> int:
        return self.epoch if self.watermark is None else self.watermark

    def counts_of(self, id: str) -> Sequence[int | None]:
        index = self.keys.searchsorted(hash(id))
        found = index < len(self.keys) and self.keys[index] == hash(id)
        return self.counts[index].tolist() if found else (None, None, None)


class History:
    """A bounded number of samples, so that its memory does not grow however long the run.

    They are spread about evenly over event time, or over epochs if the input has no times. One
    thread records, and any may read `samples`.
    """

    def __init__(self, ranking: Ranking, window: int | None) -> None:
        self.samples: Sequence[CountSample] = ()  # replaced, never changed: readers need no lock
        self._ranking = ranking
        self._reach = None if window is None else window * WINDOWS
        self._followed: dict[str, None] = {}
        self._lock = threading.Lock()

    def follow(self, ids: Iterable[str]) -> None:
        """Sample these patterns from now on, whatever their rank."""
        with self._lock:
            for id in ids:
                self._followed[id] = self._followed.pop(id, None)
            while len(self._followed) > FOLLOWED:
                del self._followed[next(iter(self._followed))]

    def record(self, epoch: int, watermark: int | None, tracked: Sequence[Pattern] = ()) -> None:
        """Take a sample if one is due. Most epochs of a long run take none."""
        at = epoch if watermark is None else watermark
        # Epochs before the first timed event have no place on a time axis.
        samples = [old for old in self.samples if (old.watermark is None) == (watermark is None)]
        if samples and (at - samples[-1].at) * SAMPLES <= samples[-1].at - samples[0].at:
            return
        with self._lock:
            followed = list(self._followed)
        rows = self._ranking.page(0, LEADERS)[2] + self._ranking.find(followed)[1]
        samples.append(CountSample.of(epoch, watermark, [*rows, *tracked]))
        if self._reach is not None:
            samples = [sample for sample in samples if at - sample.at <= self._reach]
        if len(samples) > SAMPLES:
            crowded = min(range(1, SAMPLES), key=lambda i: samples[i + 1].at - samples[i - 1].at)
            del samples[crowded]
        self.samples = samples
