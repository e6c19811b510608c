"""Converts the values of `--tie-break` to ranks, which are integers in the same order.

A rank depends on its own value alone, so ranks from different batches and runs can be compared.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC
from decimal import Decimal

import numpy as np

from rnpstream.decoding.doubts import quoted
from rnpstream.decoding.rows import MISSING, Rows
from rnpstream.decoding.spellings import Order
from rnpstream.decoding.texts import number_in
from rnpstream.decoding.timestamps import times_among
from rnpstream.util.arrays import Ints

_LAST = 2**63 - 1  # the rank of an event that has no value
_PARTS = 10**6  # of a unit, which numbers below _FINE keep
_FINE = 10**10
_GREATEST = 9 * 10**18
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}")


def ranks_of(
    texts: Sequence[str], rows: Rows, time_format: str | None, order: Callable[[], Order | None]
) -> Ints:
    """A rank for each row's number, time or time of day. A row with any other text fails."""
    numbers = {text: number_in(text) for text in set(texts) - MISSING}
    others = [text for text, number in numbers.items() if number is None]
    dated = {f"2000-01-01 {t}" if _CLOCK.match(t) else t: t for t in others}
    times = times_among(list(dated), UTC, time_format, order)
    numbers.update((dated[text], Decimal(time)) for text, time in times.items())
    ranks = {t: _rank(n) for t, n in numbers.items() if n is not None and abs(n) <= _GREATEST}
    for row, text in enumerate(texts) if len(ranks) < len(numbers) else ():
        if text in numbers and text not in ranks:
            rows.fail(row, f"unusable tie-break: {quoted(text)} is not a 64-bit number or a time")
    return np.fromiter((ranks.get(text, _LAST) for text in texts), np.int64, len(texts))


def _rank(number: Decimal) -> int:
    size = abs(number)
    rank = int(size * _PARTS) if size < _FINE else _FINE * _PARTS + int(size) - _FINE
    return -rank if number < 0 else rank
