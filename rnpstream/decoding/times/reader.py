"""Converts a column of times, in whatever form, to Unix nanoseconds.

It also detects what only a whole column can tell, such as whether days or months come first.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.decoding.columns import ArrowColumn, Column, Instants, kind_of
from rnpstream.decoding.rows import Faults
from rnpstream.decoding.times.spellings import (
    LONGEST_SPELLING,
    ZONE_HOURS,
    Digits,
    Order,
    by_shape,
    number_at,
    spelling_of,
)
from rnpstream.errors import UsageError
from rnpstream.model.texts import Texts
from rnpstream.util.arrays import Ints
from rnpstream.util.arrow import binary_array, numbers_of
from rnpstream.util.periods import unix_times
from rnpstream.util.times import DAY, EARLIEST, LATEST, SECOND

NO_TIME = "no time"
SERIAL_FORMAT, DAYS_FORMAT = "excel", "days"
_DAY_ZERO = {SERIAL_FORMAT: datetime(1899, 12, 30), DAYS_FORMAT: datetime(1970, 1, 1)}

# What stands in a column of times for a value that gave none.
_MISSING, _UNREADABLE, _OUT_OF_RANGE, _UNORDERED, _WRONG_TYPE = range(-(2**63), -(2**63) + 5)

_BLANK = {b"", b"na", b"n/a", b"null", b"nat", b"\\n"}
_DECIMAL = re.compile(rb"\s*([-+]?)(0+)(?:[.,](0*))?\s*")
_SCIENTIFIC = re.compile(rb"\s*[-+]?0(\.0{9,})?e\+?0{1,3}\s*", re.IGNORECASE)
_ISO = re.compile(rb"0000-00-00[T ]00:00:00(\.0{1,9})?(?P<zone>Z|[-+](?P<hours>00):00)?")
_ZONE_NAME = re.compile(rf"(?<![a-z])({'|'.join(ZONE_HOURS)})(?![a-z])", re.I | re.ASCII)
_UNIT_LIMITS = np.array([10**11, 10**14, 10**17])
_UNITS = np.array([SECOND, 10**6, 10**3, 1])

_ENOUGH_VOTES = 1000
_STRAYS = 0.05  # the share of votes that may go the other way; those records are rejected


class TimeReader:
    """Reads columns of times. Each value gives a time or a cause for rejecting its record.

    `order` says whether days or months come first, and is called only if that matters.
    """

    def __init__(
        self, zone: tzinfo, time_format: str | None, order: Callable[[], Order | None]
    ) -> None:
        self.compact = False  # whether 20240105 is a date, rather than a number of seconds
        self._zone = zone
        self._format = time_format
        self._order = order
        if time_format is not None and time_format not in _DAY_ZERO:
            _check_format(time_format)

    def read(self, values: Column) -> tuple[Ints, Faults]:
        """Return the times, and why some of the values gave none."""
        times = self._array(values) if isinstance(values, np.ndarray) else self._sequence(values)
        bad = np.flatnonzero((times < EARLIEST) | (times > LATEST)).tolist()
        return times, {index: self._cause(times[index], values[index]) for index in bad}

    def among(self, texts: list[str], zone: tzinfo | None = None) -> dict[str, int]:
        """Return the time of each text that is one, in the reader's format or any other spelling.

        Each is judged alone, so digits such as 20240105 are a date if they can be one.
        """
        found: dict[str, int] = {}
        for each, compact in dict.fromkeys([(self._format, True), (None, True), (None, False)]):
            if texts:
                reader = TimeReader(zone or self._zone, each, self._order)
                reader.compact = compact
                times, faults = reader.read(texts)
                read = enumerate(zip(texts, times.tolist(), strict=True))
                found.update(pair for index, pair in read if index not in faults)
                texts = [texts[index] for index in faults]
        return found

    def _sequence(self, values: Sequence[Any]) -> Ints:
        if isinstance(values, ArrowColumn):
            if (numbers := values.numbers()) is not None:
                return self._array(numbers)
            values = values.strings() or values
        if isinstance(values, Texts) and not self._format:
            return self._spelled(values)
        return self._list(values if isinstance(values, list) else list(values))

    def _array(self, values: NDArray[Any]) -> Ints:
        if values.dtype.kind == "M":
            return self._datetimes(np.asarray(values), isinstance(values, Instants))
        if values.dtype.kind in "if" and not (self._format or self.compact):
            return _unix(values.astype(np.int64 if values.dtype.kind == "i" else np.float64))
        return self._list(values.tolist())

    def _list(self, values: list[Any]) -> Ints:
        kinds = set(map(type, values))
        if kinds == {int} and not (self._format or self.compact):
            try:
                return _unix(np.fromiter(values, np.int64, len(values)))
            except OverflowError:
                pass
        if kinds == {str}:
            return self._formatted(values) if self._format else self._spelled(values)
        texts = list(map(time_text, values))
        times = self._list([text or "" for text in texts]) if texts else np.zeros(0, np.int64)
        times[[index for index, text in enumerate(texts) if text is None]] = _WRONG_TYPE
        if float in kinds and not (self._format or self.compact):
            floats = [index for index, value in enumerate(values) if type(value) is float]
            times[floats] = _unix(np.array([values[index] for index in floats]))
        if self._format and any(issubclass(kind, date) for kind in kinds):
            dates = [index for index, value in enumerate(values) if isinstance(value, date)]
            times[dates] = self._spelled([texts[index] or "" for index in dates])
        return times

    def _spelled(self, texts: Sequence[str]) -> Ints:
        times = np.empty(len(texts), np.int64)
        for shape, rows, digits in by_shape(texts):
            parsed = self._by_arrow(shape, digits) if isinstance(texts, Texts) else None
            times[rows] = self._shaped(shape, digits) if parsed is None else parsed
        return times

    def _by_arrow(self, shape: bytes, digits: Digits) -> Ints | None:
        """Read ISO times with pyarrow, which is faster. Return None if any is unusual."""
        import pyarrow as pa

        if not (iso := _ISO.fullmatch(shape)):
            return None
        centuries = number_at(digits, 0, 2)
        if centuries.min() < 19 or centuries.max() > 21:
            return None
        if iso["hours"] and number_at(digits, *iso.span("hours")).max() > 18:
            return None
        offsets = np.arange(len(digits) + 1) * len(shape)
        texts = binary_array(digits[:, : len(shape)].ravel(), offsets).view(pa.large_string())
        try:
            times = numbers_of(texts.cast(pa.timestamp("ns", iso["zone"] and "UTC")), np.int64)
        except pa.ArrowInvalid:
            return None
        return times if iso["zone"] else unix_times(times, self._zone)

    def _shaped(self, shape: bytes, digits: Digits) -> Ints | int:
        if not (self.compact and spelling_of(shape)):
            if decimal := _DECIMAL.fullmatch(shape):
                return _decimals(decimal, np.asfortranarray(digits))
            if _SCIENTIFIC.fullmatch(shape):
                return _unix(np.array([float(row[: len(shape)].tobytes()) for row in digits]))
        spelling = spelling_of(shape)
        if spelling is None:
            return _MISSING if shape.strip().lower() in _BLANK else _UNREADABLE
        order = self._order() if spelling.needs_order else None
        if spelling.needs_order and order is None:
            return _UNORDERED
        times, valid, in_range, zoned = spelling.read(digits, order)
        if not zoned:
            times = unix_times(np.where(valid & in_range, times, 0), self._zone)
        return np.where(valid, np.where(in_range, times, _OUT_OF_RANGE), _UNREADABLE)

    def _formatted(self, texts: list[str]) -> Ints:
        distinct = dict.fromkeys(texts, "")
        for text in distinct:
            try:
                distinct[text] = _parsed(text.strip(), self._format or "").isoformat()
            except (ValueError, OverflowError):
                distinct[text] = "?" if text.strip() else ""
        return self._spelled([distinct[text] for text in texts])

    def _datetimes(self, values: NDArray[Any], zoned: bool) -> Ints:
        days = values.astype("datetime64[D]").astype(np.int64)
        in_range = (days >= EARLIEST // DAY - 1) & (days <= LATEST // DAY + 1)
        times = np.zeros(len(values), np.int64)
        times[in_range] = values[in_range].astype("datetime64[ns]").astype(np.int64)
        times = times if zoned else unix_times(times, self._zone)
        return np.where(in_range, times, np.where(np.isnat(values), _MISSING, _OUT_OF_RANGE))

    def _cause(self, code: int, value: object) -> str:
        if code == _MISSING:
            return NO_TIME
        if code == _WRONG_TYPE:
            return f"wrong type: the time is {kind_of(value)}"
        quoted = repr(str(value).strip()[:LONGEST_SPELLING])
        if code == _UNORDERED:
            return f"ambiguous date: --time-format must say if {quoted} starts with day or month"
        if code != _UNREADABLE:
            return f"time out of range: {quoted} is not in the years 1900 to 2199"
        if self._format:
            return f"unreadable time: {quoted} does not match --time-format {self._format!r}"
        return f"unreadable time: {quoted}; if it is a time, --time-format can say how to read it"


def parse_time(text: str, option: str, zone: tzinfo, time_format: str | None = None) -> int:
    """Return the time that an option names, in any spelling that is not ambiguous."""
    if found := TimeReader(zone, time_format, lambda: None).among([text]):
        return found[text]
    raise UsageError(f"{option} can't read {text!r} as a time. Write it as 2024-01-05T14:30")


def time_text(value: object) -> str | None:
    """Return a time of any type as text; None if no value of its type is a time."""
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if type(value) is int:
        return str(value)
    if isinstance(value, float | np.floating | date | np.datetime64) and value != value:
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:f}".removesuffix(".000000")
    if isinstance(value, bool) or not isinstance(
        value, int | np.integer | Decimal | date | np.datetime64
    ):
        return None
    return str(value)


def detect_order(chunks: Iterable[Column]) -> Order | None:
    """Say whether days or months come first, or None if too few times are spelled so to tell."""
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
    """Say whether numbers such as 20240105 are dates. Unix times would not all look so."""
    texts = [text for text in map(time_text, values) if text]
    dates = 0
    for shape, _, digits in by_shape(texts):
        if shape.strip().isdigit() and (spelling := spelling_of(shape)):
            moments = spelling.read(digits, None)
            dates += int((moments.valid & moments.in_range).sum())
    return dates > (1 - _STRAYS) * len(texts)


def format_of(example: str, first: str, second: str) -> str:
    """Return the strptime format of a date such as 01/02/2024 10:30, given its first codes."""
    codes = iter((first, second, "%Y", "%I" if example[-1] in "mM" else "%H", "%M", "%S", "%f"))

    def code(match: re.Match[str]) -> str:
        if not match[0].isdigit():
            return "%p"
        found = next(codes, match[0])
        return "%y" if found == "%Y" and len(match[0]) == 2 else found

    return re.sub(r"[0-9]+|[aApP][mM]$", code, example)


def _decimals(shape: re.Match[bytes], digits: Digits) -> Ints | int:
    """Read Unix times with a sign and decimals exactly."""
    (start, end), (point, last) = shape.span(2), shape.span(3)
    if end - start > 19:
        return _OUT_OF_RANGE
    whole = number_at(digits, start, end)
    whole[whole < 0] = 2**63 - 1  # nineteen digits can overflow
    decimals = min(last - point, 9)
    part = number_at(digits, point, point + decimals) * _units(whole) // 10**decimals
    sign = -1 if shape[1] == b"-" else 1
    times = _unix(sign * whole)
    return np.where(times == _OUT_OF_RANGE, times, times + sign * part)


def _units(numbers: NDArray[Any]) -> Ints:
    """Tell seconds, ms, µs and ns by a number's size. After 1973 they can't be confused."""
    units: Ints = _UNITS[np.searchsorted(_UNIT_LIMITS, np.abs(numbers), side="right")]
    return units


def _unix(numbers: NDArray[Any]) -> Ints:
    if numbers.dtype.kind == "i" and not ((numbers < 0) | (numbers > LATEST // SECOND)).any():
        return np.asarray(numbers * SECOND)
    units = _units(numbers)
    in_range = (numbers >= EARLIEST // units) & (numbers <= LATEST // units)
    kept = np.where(in_range, numbers, 0)
    if numbers.dtype.kind == "i":
        return np.where(in_range, kept * units, _OUT_OF_RANGE)
    # A float holds today's time to a quarter of a microsecond, so finer digits are noise.
    whole = np.floor(kept)
    micros = np.rint((kept - whole) * (units / 1000)).astype(np.int64)
    faults = np.where(np.isnan(numbers), _MISSING, _OUT_OF_RANGE)
    return np.where(in_range, whole.astype(np.int64) * units + micros * 1000, faults)


def _parsed(text: str, time_format: str) -> datetime:
    if time_format in _DAY_ZERO:
        seconds = round(float(text.replace(",", ".")) * 86_400)
        return _DAY_ZERO[time_format] + timedelta(seconds=seconds)
    if "%Z" not in time_format.replace("%%", ""):
        return datetime.strptime(text, time_format)
    # For %Z, strptime takes only UTC and this machine's zone, and then obeys neither.
    if name := _ZONE_NAME.search(text):
        moment = datetime.strptime(f"{text[: name.start()]}UTC{text[name.end() :]}", time_format)
        zone = timezone(timedelta(hours=ZONE_HOURS[name[0].lower()]))
        return moment.replace(tzinfo=moment.tzinfo or zone)
    if (moment := datetime.strptime(text, time_format)).tzinfo is None:
        raise ValueError("the zone's name is not known")
    return moment


def _check_format(time_format: str) -> None:
    try:
        example = datetime(2024, 1, 5, tzinfo=UTC).strftime(time_format)
        datetime.strptime(example, time_format)
    except (ValueError, re.error) as error:
        raise UsageError(f"--time-format {time_format!r} can't be used: {error}") from None
    if "%" not in time_format:
        raise UsageError(f"--time-format takes codes such as %d/%m/%Y %H:%M, not {time_format!r}")
