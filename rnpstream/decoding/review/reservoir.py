"""A random sample of bounded size from all the events of an input."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from rnpstream.model.texts import Texts
from rnpstream.util.arrays import Ints
from rnpstream.util.arrow import to_arrow

Value = TypeVar("Value")

_SIZE = 20_000


class Reservoir(Generic[Value]):
    """Keeps every value with the same chance, which starts at 1 and falls as more come.

    The work on an input grows only with the logarithm of its size.
    """

    def __init__(self) -> None:
        self.values: list[Value] = []
        self.total = 0
        self._chance = 1.0
        self._random: Any = None
        self._gap = 0  # how many of the coming values to pass over

    @property
    def is_whole(self) -> bool:
        return len(self.values) == self.total

    def add(self, values: Sequence[Value] | NDArray[Any]) -> None:
        self.total += len(values)
        while self.total * self._chance > _SIZE:
            self._chance /= 2
            self._random = self._random or np.random.default_rng(0)
            self.values = list(compress(self.values, self._random.random(len(self.values)) < 0.5))
        if self._gap >= len(values):
            self._gap -= len(values)
        elif isinstance(values, np.ndarray):
            self.values += values[self._picks(len(values))].tolist()
        elif isinstance(values, Texts):
            self.values += values.array.take(to_arrow(self._picks(len(values)))).to_pylist()
        elif self._chance == 1:
            self.values += values
        else:
            self.values += map(values.__getitem__, self._picks(len(values)).tolist())

    def estimate(self, count: int) -> str:
        """How many of all the values a count in the sample stands for."""
        if self.is_whole:
            return f"{count:,}"
        return f"about {int(float(f'{count * self.total / len(self.values):.2g}')):,}"

    def _picks(self, count: int) -> Ints:
        """Which of the next values to keep. The gaps between them are drawn, not each verdict."""
        if self._chance == 1:
            return np.arange(count)
        picks = np.array([self._gap])
        while picks[-1] < count:
            gaps = self._random.geometric(self._chance, int(count * self._chance) + 1)
            picks = np.append(picks, picks[-1] + gaps.cumsum())
        taken = int(np.searchsorted(picks, count))
        self._gap = int(picks[taken]) - count
        return picks[:taken]
