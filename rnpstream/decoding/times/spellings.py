"""Reads dates and times as people spell them.

A text's *shape* is the text with every digit made 0. A column has few shapes, so each is matched
once, and the texts that have it are then read together as a matrix of digits.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rnpstream.model.texts import Texts, picked, utf8_of
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.times import SECOND

Order = Literal["day", "month"]  # which comes first in 01/02/2024
Digits = NDArray[np.uint8]  # a row for each text, a column for each of its bytes
Shapes = Iterator[tuple[bytes, slice | Ints, Digits]]

_TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")
LONGEST_SPELLING = 100
_COMMON_SHAPES = 12

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# The first day of each month from the year 0 to January 400, in days since 1970.
_FIRST_DAYS = np.arange("0000-01", "0400-02", dtype="M8[M]").astype("M8[D]").view(np.int64)
# Only abbreviations that mean one thing: CST, IST and BST each name several zones.
ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
ZONE_HOURS |= {"jst": 9, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_TIME_OF_DAY = (
    r"(?P<hour>00?)(?:[:.](?P<minute>00)(?:[:.](?P<second>00)(?:[.,:](?P<fraction>0+))?)?"
    r"|(?=\s*[ap]\.?m))(?:\s*(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    rf"(?:\s*(?P<zone>{'|'.join(ZONE_HOURS)}))?"
    r"(?:\s*(?P<sign>[-+−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
    r"(?:\s*(?:\([\w ]+\)|[a-z]{3,5}))?)?"
    r"(?(sign)(?:\s*\[[-+/:\w]+\])?|(?(zone)(?:\[[-+/:\w]+\])?))"  # Java's name for that zone
)
_THEN = rf"(?:(?:[t_:]|,?\s+(?:(?:at|@|-)\s+)?){_TIME_OF_DAY}{_ZONE}|z)?"
_SPELLINGS = (
    rf"(?P<year>0000)(?P<sep>[-/.])(?P<month>00?)(?P=sep)(?P<day>00?){_THEN}",
    rf"{_WEEKDAY}(?P<first>00?)(?P<sep>[-/.]) ?(?P<other>00?)(?P=sep) ?(?P<year>0000){_THEN}",
    # Not with hyphens, since 24-01-05 may as well start with its year.
    rf"(?P<first>00?)(?P<sep>[/.])(?P<other>00?)(?P=sep)(?P<year>00){_THEN}",
    rf"{_WEEKDAY}{_DAY}[-/\s]*{_NAME}[-/,\s]*(?P<year>0000|00){_THEN}",
    rf"{_WEEKDAY}{_NAME}[-/\s]+{_DAY}[-/,\s]+(?P<year>0000){_THEN}",
    rf"(?P<year>0000)[-/\s]{_NAME}[-/\s](?P<day>00?){_THEN}",
    rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s+{_TIME_OF_DAY}{_ZONE}\s+(?P<year>0000)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[-t_ ]?(?P<hour>00):?(?P<minute>00)"
    rf"(?::?(?P<second>00)(?:[.,](?P<fraction>0+))?)?{_ZONE})?",
)


class Moments(NamedTuple):
    """The times that a column of texts spells, and which of them are valid and in range."""

    times: Ints  # nanoseconds; meaningless where not valid, or not in range
    valid: Bools
    in_range: Bools
    zoned: bool  # if not, the times are those of a wall clock


class Spelling:
    """Where each part of a date lies in the texts of one shape."""

    def __init__(self, match: re.Match[str]) -> None:
        self._words = {name: word for name, word in match.groupdict().items() if word}
        self._starts = {
            name: len(match.string[: match.start(name)].encode()) for name in self._words
        }
        self.needs_order = "first" in self._words

    def votes(self, digits: Digits) -> tuple[int, int, int]:
        """Return how many texts are dates only day first, only month first, and either way."""
        by_day, by_month = self.read(digits, "day").valid, self.read(digits, "month").valid
        both = int((by_day & by_month).sum())
        return int(by_day.sum()) - both, int(by_month.sum()) - both, both

    def read(self, digits: Digits, order: Order | None) -> Moments:
        digits = np.asfortranarray(digits)  # it is read a column at a time
        year, month, day = self._date(digits, order)
        in_range = (year >= 1899) & (year <= 2200)
        # The calendar repeats every 400 years. This is far quicker than NumPy's own dates.
        cycles = year // 400
        months = (year - 400 * cycles) * 12 + month - 1
        first, following = (_FIRST_DAYS.take(months + ahead, mode="clip") for ahead in (0, 1))
        seconds, valid = self._time_of_day(digits)
        valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        seconds += (cycles * 146_097 + first + day - 1) * 86_400
        decimals = min(len(self._words.get("fraction", "")), 9)
        times = seconds * SECOND + self._number(digits, "fraction") * 10 ** (9 - decimals)
        return Moments(times, valid, in_range, "zone" in self._words or "sign" in self._words)

    def _date(self, digits: Digits, order: Order | None) -> tuple[Ints, Ints, Ints]:
        year = self._number(digits, "year")
        if len(self._words["year"]) == 2:
            year += np.where(year < 69, 2000, 1900)  # as POSIX has it
        if self.needs_order:
            first, other = self._number(digits, "first"), self._number(digits, "other")
            return (year, other, first) if order == "day" else (year, first, other)
        month = self._number(digits, "month")
        if name := self._words.get("name"):
            month += next((n for n, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0)
        return year, month, self._number(digits, "day")

    def _time_of_day(self, digits: Digits) -> tuple[Ints, Bools]:
        """Seconds since midnight, less the offset if one is given."""
        parts = ("hour", "minute", "second", "zone_hour", "zone_minute")
        hour, minute, second, zone_hour, zone_minute = (self._number(digits, p) for p in parts)
        valid = (minute < 60) & (second <= 60) & (zone_hour <= 18) & (zone_minute < 60)
        if half := self._words.get("half"):
            valid &= hour <= 12
            hour = hour % 12 + 12 * (half == "p")
        seconds = hour * 3600 + minute * 60 + second
        valid &= seconds <= 86_400
        if sign := self._words.get("sign"):
            seconds -= (zone_hour * 3600 + zone_minute * 60) * (1 if sign == "+" else -1)
        else:
            seconds -= ZONE_HOURS.get(self._words.get("zone", ""), 0) * 3600
        return seconds, valid

    def _number(self, digits: Digits, part: str) -> Ints:
        start = self._starts.get(part, 0)
        return number_at(digits, start, start + min(len(self._words.get(part, "")), 9))


def number_at(digits: Digits, start: int, end: int) -> Ints:
    """Return the number that each row spells in these columns."""
    number: NDArray[np.signedinteger] = np.zeros(
        len(digits), np.int16 if end - start <= 4 else np.int64
    )
    for column in range(start, end):
        number *= 10
        number += digits[:, column] & 15
    return number.astype(np.int64, copy=False)


@lru_cache(maxsize=4096)
def spelling_of(shape: bytes) -> Spelling | None:
    text = shape.lower().decode(errors="replace")
    patterns = _SPELLINGS[-1:] if shape.isdigit() else _SPELLINGS  # each is slow to compile
    matches = (re.fullmatch(rf"\s*'?{pattern}\s*", text) for pattern in patterns)
    return next((Spelling(match) for match in matches if match), None)


def by_shape(texts: Sequence[str]) -> Shapes:
    """Yield each shape among the texts, the texts that have it, and their bytes as a matrix."""
    return _of_bytes(texts) if isinstance(texts, Texts) else _of_strings(texts)


def _of_bytes(texts: Texts) -> Shapes:
    """Take out the common shapes one after another, and the rest as Python strings."""
    data, starts, ends = utf8_of(texts)
    rows, sizes = np.arange(len(starts)), ends - starts
    for _ in range(_COMMON_SHAPES):
        if not len(rows):
            return
        middle = rows[len(rows) // 2]
        shape = data[starts[middle] : ends[middle]].tobytes().translate(_TO_SHAPE)
        if len(shape) >= LONGEST_SPELLING:
            break
        alike = np.flatnonzero((sizes if len(rows) == len(sizes) else sizes[rows]) == len(shape))
        if len(alike) == len(starts):
            digits = data[starts[0] : ends[-1]].reshape(len(starts), len(shape))
        else:
            digits = sliding_window_view(data, len(shape))[starts[rows[alike]]]
        fits = _fitting(digits, shape)
        if len(alike) == len(starts) and fits.all():
            yield shape.replace(b"\n", b" "), slice(None), digits
            return
        yield shape.replace(b"\n", b" "), rows[alike[fits]], digits if fits.all() else digits[fits]
        rows = np.delete(rows, alike[fits])
    for shape, which, digits in _of_strings(picked(texts, rows)) if len(rows) else ():
        yield shape, rows[which], digits


def _fitting(digits: Digits, shape: bytes) -> Bools:
    """Return which rows have the shape. NumPy is far quicker on flat arrays than short rows."""
    ranges = bytes(9 * (byte == ord("0")) for byte in shape)
    least, most = (np.frombuffer(row * len(digits), np.uint8) for row in (shape, ranges))
    fits = np.ones(len(digits), np.bool_)
    fits[np.flatnonzero(digits.ravel() - least > most) // max(1, len(shape))] = False
    return fits


def _of_strings(texts: Sequence[str]) -> Shapes:
    joined = "\n".join([*texts, ""]).encode(errors="replace")
    shapes = joined.translate(_TO_SHAPE)
    width = shapes.find(b"\n") + 1
    alike = width * len(texts) == len(shapes) and shapes == shapes[:width] * len(texts)
    if alike and 0 < width <= LONGEST_SPELLING:
        yield shapes[: width - 1], slice(None), np.frombuffer(joined, np.uint8).reshape(-1, width)
        return
    each = shapes.split(b"\n")[:-1]
    if len(each) != len(texts):
        yield from _of_strings([text.replace("\n", " ") for text in texts])
        return
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(each))}
    which = np.fromiter(map(numbers.__getitem__, each), np.int64, len(each))
    data = np.frombuffer(joined, np.uint8)
    starts = np.append(0, np.flatnonzero(data == ord("\n"))[:-1] + 1)
    groups = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum())
    for shape, rows in zip(numbers, groups, strict=False):
        shape = shape if len(shape) < LONGEST_SPELLING else b"?"
        yield shape, rows, data[starts[rows, None] + np.arange(len(shape))]
