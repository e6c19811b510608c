"""This module reads and writes time zones, and instants and durations in whole nanoseconds."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from itertools import pairwise

from rnpstream.errors import UsageError

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# The years 1900 to 2199. Less the longest duration, any of them still fits in 64 bits.
EARLIEST = -2_208_988_800 * SECOND
LATEST = 7_258_118_400 * SECOND - 1
LONGEST = 36_525 * DAY

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 10**6}
_TERM = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(ms|[wdhms]) ?")


def duration(value: str | float | timedelta, least: int = 1) -> int:
    """A duration, from text such as `90s` or `1h30m`, seconds, or a timedelta. `least` may be 0."""
    if isinstance(value, timedelta):
        length: float = value // timedelta(microseconds=1) * 1000
    elif isinstance(value, str):
        text = value.strip()
        if not text or _TERM.sub("", text):
            raise UsageError(f"{value!r} is not a duration such as 500ms, 30s, 10m, 1h, 7d or 2w")
        length = int(sum(Fraction(number) * _UNITS[unit] for number, unit in _TERM.findall(text)))
    else:
        length = value * SECOND
    if not least <= length <= LONGEST:
        lowest = "above zero" if least else "at least zero"
        raise UsageError(f"a duration must be {lowest} and at most 100 years, not {value!r}")
    return round(length)


def duration_text(length: int) -> str:
    """The duration in its largest whole unit, as `duration` reads it."""
    for unit, size in _UNITS.items():
        if unit != "w" and length % size == 0 and (length or unit == "s"):
            return f"{length // size}{unit}"
    return f"{length // SECOND}.{length % SECOND:09d}s"


def instant(moment: datetime) -> int:
    """Unix nanoseconds of a datetime that has a zone."""
    return (moment - UNIX_EPOCH) // timedelta(microseconds=1) * 1000


def instant_text(time: int) -> str:
    """ISO 8601 in UTC, with as many groups of three decimals as the time needs."""
    seconds, rest = divmod(time, SECOND)
    decimals = re.sub(r"(000)+$", "", f"{rest:09d}")
    whole = (UNIX_EPOCH + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%S")
    return f"{whole}.{decimals}Z" if decimals else f"{whole}Z"


def rough_duration_text(length: int) -> str:
    """The duration in its two largest units, such as `3d 4h`, for people to read."""
    units = [(unit, size) for unit, size in _UNITS.items() if unit != "w"]
    for (unit, size), (smaller, small_size) in pairwise(units):
        if length >= size:
            rest = length % size // small_size
            return f"{length // size}{unit}" + (f" {rest}{smaller}" if rest else "")
    return f"{length / 10**6:g}ms" if length else "0s"


def parse_zone(name: str) -> tzinfo:
    """Return a zone of the IANA database, or a fixed offset."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    from zoneinfo import ZoneInfo  # slow to import, and seldom needed

    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UsageError(f"{name!r} is not a time zone such as Europe/London or +05:30") from None
