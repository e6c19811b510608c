"""Users and items as small integers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.arrays import Bools, Ids, Ints, grown


class Names:
    """Numbers names as they come. The number of a name that is released goes to a later one."""

    def __init__(self) -> None:
        self.span = 0  # every number is below this
        self._numbers: defaultdict[str, int] = defaultdict()
        self._names: NDArray[Any] = np.zeros(0, object)
        self._used: Bools = np.zeros(0, np.bool_)
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, numbers: Ids | Ints) -> list[str]:
        return self._names[numbers].tolist()  # type: ignore[no-any-return]

    def find(self, name: str) -> int | None:
        return self._numbers.get(name)

    def in_use(self) -> Bools:
        return self._used[: self.span]

    def number(self, names: Sequence[str]) -> Ids:
        """The number of each name. All loops run in C, also over the new ones."""
        table, known = self._numbers, len(self._numbers)
        table.default_factory = chain(reversed(self._free), count(self.span)).__next__
        numbers = np.fromiter(map(table.__getitem__, names), np.int32, len(names))
        if new := len(table) - known:
            self.span += max(0, new - len(self._free))
            del self._free[-new:]
            self._names, self._used = grown(self._names, self.span), grown(self._used, self.span)
            given = np.fromiter(reversed(table.values()), np.int64, new)
            self._names[given] = np.fromiter(islice(reversed(table), new), object, new)
            self._used[given] = True
        return numbers

    def release(self, numbers: Ids | Ints) -> None:
        for name in self[numbers]:
            del self._numbers[name]
        self._names[numbers], self._used[numbers] = None, False
        self._free += numbers[::-1].tolist()
