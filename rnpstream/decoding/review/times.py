"""Doubts about times: half of one, a number that counts something else, or a date back to front."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from rnpstream.decoding.dateorder import are_compact_dates, format_of
from rnpstream.decoding.doubts import quoted
from rnpstream.decoding.fields import Field, words_of
from rnpstream.decoding.options import Reading
from rnpstream.decoding.review.reservoir import Reservoir
from rnpstream.decoding.spellings import Order
from rnpstream.decoding.timestamps import DAYS_FORMAT, SERIAL_FORMAT
from rnpstream.util.arrays import Ints
from rnpstream.util.times import DAY, SECOND, instant_text

_TIME_OF_DAY = re.compile(
    r"(?:[01]?[0-9]|2[0-3])(?::[0-5][0-9](?::[0-6][0-9](?:[.,][0-9]+)?)?\s*(?:[ap]m|z)?"
    r"|[0-5][0-9][0-5][0-9])|[0-9]{1,4}",
    re.IGNORECASE,
)
_SHORT_DATE = re.compile(r"[0-9]{2}([/.])[0-9]{2}\1[0-9]{2}(?![0-9])")
# The numbers that are days of about 1995 to 2049, in each format.
_DAY_NUMBERS = {
    SERIAL_FORMAT: (34_700, 54_789, "a spreadsheet's dates"),
    DAYS_FORMAT: (9_131, 29_220, "days since 1970"),
}
_LIKELY_YEARS = range(1990, 2050)
# By width, ways to write a date in digits alone that are taken for Unix times.
_DIGIT_FORMATS = {
    6: ("%y%m%d", "%Y%m", "%d%m%y"),
    8: ("%d%m%Y", "%m%d%Y", "%y%m%d%H"),
    10: ("%Y%m%d%H", "%Y%m%d.0"),
    12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"),
    14: ("%d%m%Y%H%M%S",),
}


class TimeColumn(NamedTuple):
    """What has been seen of the input's times."""

    field: Field
    written: list[str]  # the first of them
    sample: Reservoir[int]  # of those that could be read
    fields: list[str]  # all that the input has


def time_doubts(
    column: TimeColumn, reading: Reading, needs_time: str | None, order: Order | None
) -> Iterator[tuple[object, str]]:
    """At most one doubt, since a misread column would raise several."""
    times = np.array(column.sample.values, np.int64)
    doubt = column.written and (
        _time_of_day_alone(column)
        or _date_alone(column, reading)
        or (not reading.time_format and _dates_in_digits(column, times))
        or _in_1970(column, times, needs_time)
        or (order and not reading.time_format and _year_first(column, times, order))
    )
    if doubt:
        yield "times", doubt


def _time_of_day_alone(column: TimeColumn) -> str | None:
    written, name = column.written, column.field.column
    date = _field_named("date", column) or _field_named("day", column)
    fitting = [text for text in written if _TIME_OF_DAY.fullmatch(text)]
    if not (name and date and len(fitting) > 0.9 * len(written)):
        return None
    if ":" not in fitting[0] and "time" not in name.lower():
        return None
    return (
        f"In {len(fitting):,} of the first {len(written):,} records, {name!r} is only a time of "
        f"day, such as {quoted(fitting[0])}, and {date!r} is not read. Give --time "
        f"'{{{date}}} {{{name}}}', and a --time-format for the two if they need one."
    )


def _date_alone(column: TimeColumn, reading: Reading) -> str | None:
    name = column.field.column
    if not name or isinstance(reading.group, int) or any(":" in text for text in column.written):
        return None
    stem = re.sub("date", "time", name.lower())
    time = next((each for each in column.fields if each.lower() == stem != name.lower()), None)
    return time and (
        f"In all of the first {len(column.written):,} records, {name!r} is only a date, such as "
        f"{quoted(column.written[0])}, and {time!r} is not read. To order the events within a day, "
        f"give --time '{{{name}}} {{{time}}}'."
    )


def _dates_in_digits(column: TimeColumn, times: Ints) -> str | None:
    """Numbers that were read as Unix times, though every one of them also spells a date."""
    texts = list(dict.fromkeys(column.written))
    width = max(map(len, texts))
    if len(texts) < 2 or not len(times) or are_compact_dates(texts):
        return None
    for time_format in _DIGIT_FORMATS.get(width + width % 2, ()):
        if all(_spells_date(text.zfill(width + width % 2), time_format) for text in texts):
            lost = any(len(text) % 2 for text in texts)
            return (
                f"Numbers such as {texts[0]} are read as Unix times, from "
                f"{instant_text(int(times.min()))} on, though each of the first "
                f"{len(column.written):,} also spells a date. If they are dates, "
                f"{'restore their leading zeros and ' * lost}give --time-format {time_format!r}."
            )
    return None


def _spells_date(text: str, time_format: str) -> bool:
    try:
        moment = datetime.strptime(text, time_format)
    except ValueError:
        return False
    return moment.year in _LIKELY_YEARS and moment.strftime(time_format) == text


def _in_1970(column: TimeColumn, times: Ints, needs_time: str | None) -> str | None:
    early = times[(times > -DAY) & (times < 365 * DAY)]
    if not len(early):
        return None
    count = f"{column.sample.estimate(len(early))} of {column.sample.total:,} times"
    if len(early) < len(times) / 2:
        if np.median(times) < 3650 * DAY:  # a counter that has passed a year of seconds
            return None
        return (
            f"There are {count} in 1970, such as Unix second {early[0] // SECOND}, long before the "
            f"rest. If they stand for no time, give --where '{column.field.name}>=1971-01-01'."
        )
    example = next((text for text in column.written if text.replace(".", "", 1).isdigit()), None)
    if example is None:
        return None
    said = f"Numbers such as {example[:30]} are read as Unix seconds, which puts {count} in 1970."
    for time_format, (least, most, what) in _DAY_NUMBERS.items():
        if least * SECOND <= times.min() and times.max() < most * SECOND:
            return f"{said} If they are {what}, give --time-format {time_format}."
    if needs_time:  # or else only their order matters
        return (
            f"{said} So {needs_time} may not do what you mean. If they count days, give "
            f"--time-format {DAYS_FORMAT}. If they only give an order, use no duration."
        )
    return None


def _year_first(column: TimeColumn, times: Ints, order: Order) -> str | None:
    """Dates such as 17/05/30 are doubtful if, read year first, they lie far closer together."""
    example = column.written[0]
    if not _SHORT_DATE.match(example) or not len(times):
        return None
    days = (times // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64) + 1970 * 12, 12)
    day, month = (days - months).astype(np.int64) + 1, month + 1
    first, second = (day, month) if order == "day" else (month, day)
    is_date = (second <= 12) & (year % 100 >= 1) & (year % 100 <= 31)
    otherwise = first * 372 + second * 31 + year % 100
    if is_date.mean() < 0.9 or 3 * np.ptp(otherwise) >= np.ptp(days).astype(np.int64):
        return None
    time_format = re.sub("(?<=%m.)%y", "%d", format_of(example, "%y", "%m"))
    return (
        f"Dates such as {quoted(example)} are read {order} first, which spreads "
        f"{column.sample.total:,} times over the years {year.min()} to {year.max()}. If they start "
        f"with the year, give --time-format {time_format!r}."
    )


def _field_named(word: str, column: TimeColumn) -> str | None:
    """Another field that has this word in its name, the shortest first."""
    others = (name for name in column.fields if name != column.field.column)
    fitting = (name for name in others if word in words_of(name))
    return min(fitting, key=len, default=None)
