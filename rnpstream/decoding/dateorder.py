"""Detects what only a whole column of times can tell, such as whether days or months come first."""

from __future__ import annotations

import re
from collections.abc import Iterable

from rnpstream.decoding.rows import Column
from rnpstream.decoding.shapes import by_shape
from rnpstream.decoding.spellings import Order, spelling_of
from rnpstream.decoding.timestamps import as_text
from rnpstream.errors import UsageError

_ENOUGH_VOTES = 1000
_STRAYS = 0.05  # the share of votes that may go the other way; those records are rejected


def detect_order(chunks: Iterable[Column]) -> Order | None:
    """Whether days or months come first. None if few times are spelled so, and they don't tell."""
    day = month = unsure = total = 0
    example = None
    for chunk in chunks:
        texts = [value for value in chunk if isinstance(value, str) and value.strip()]
        total += len(texts)
        for shape, _, digits in by_shape(texts):
            if (spelling := spelling_of(shape)) and spelling.needs_order:
                votes = spelling.votes(digits)
                day, month, unsure = day + votes[0], month + votes[1], unsure + votes[2]
                example = example or digits[0].tobytes().decode().strip()
        if max(day, month) >= _ENOUGH_VOTES and not min(day, month):
            break
    if day != month and min(day, month) <= max(1, _STRAYS * (day + month)):
        return "day" if day > month else "month"
    if example is None or (day + month + unsure) * 2 <= total:
        return None
    problem = "mix day-first and month-first" if day else "may be day-first or month-first"
    raise UsageError(
        f"dates such as {example!r} {problem}. Say which with --time-format, "
        f"such as {format_of(example, '%d', '%m')!r} or {format_of(example, '%m', '%d')!r}"
    )


def are_compact_dates(values: Column) -> bool:
    """Whether numbers such as 20240105 are dates: as Unix times they would not all look so."""
    texts = [text for text in map(as_text, values) if text]
    dates = 0
    for shape, _, digits in by_shape(texts):
        if shape.strip().isdigit() and (spelling := spelling_of(shape)):
            moments = spelling.read(digits, None)
            dates += int((moments.valid & moments.in_range).sum())
    return dates > (1 - _STRAYS) * len(texts)


def format_of(example: str, first: str, second: str) -> str:
    """The strptime format of a date such as 01/02/2024 10:30, with two codes for its start."""
    codes = iter((first, second, "%Y", "%I" if example[-1] in "mM" else "%H", "%M", "%S", "%f"))

    def code(match: re.Match[str]) -> str:
        if not match[0].isdigit():
            return "%p"
        found = next(codes, match[0])
        return "%y" if found == "%Y" and len(match[0]) == 2 else found

    return re.sub(r"[0-9]+|[aApP][mM]$", code, example)
