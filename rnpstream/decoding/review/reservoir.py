"""A random sample of bounded size from all the events of an input."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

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

    @property
    def is_whole(self) -> bool:
        return len(self.values) == self.total

    def add(self, values: Sequence[Value] | NDArray[Any]) -> None:
        self.total += len(values)
        while self.total * self._chance > _SIZE:
            self._chance /= 2
            self.values = self._picked(self.values, 0.5)
        self.values += self._picked(values, self._chance)

    def estimate(self, count: int) -> str:
        """How many of all the values a count in the sample stands for."""
        if self.is_whole:
            return f"{count:,}"
        return f"about {int(float(f'{count * self.total / len(self.values):.2g}')):,}"

    def _picked(self, values: Sequence[Value] | NDArray[Any], chance: float) -> list[Value]:
        if chance < 1:
            self._random = self._random or np.random.default_rng(0)
            count = self._random.binomial(len(values), chance)
            picks = np.sort(self._random.choice(len(values), count, replace=False, shuffle=False))
            if not isinstance(values, np.ndarray):
                return list(map(values.__getitem__, picks.tolist()))
            values = values[picks]
        return list(values.tolist() if isinstance(values, np.ndarray) else values)
