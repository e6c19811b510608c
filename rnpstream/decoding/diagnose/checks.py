"""Finds signs in the sample of an input that it was misread.

Each warning gives a count, an example, and the option that settles it.
"""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import compress

import numpy as np

from rnpstream.decoding.cells import list_in, object_in
from rnpstream.decoding.diagnose.sample import InputSample, Reservoir
from rnpstream.decoding.diagnose.warnings import Findings, quoted
from rnpstream.decoding.fields import spelled, template_of, words_of
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.times.reader import DAYS_FORMAT, SERIAL_FORMAT, are_compact_dates, format_of
from rnpstream.decoding.times.spellings import Order
from rnpstream.decoding.values import masked, normalized
from rnpstream.util.arrays import Ints
from rnpstream.util.text import counted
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

_NO_VALUE = frozenset(
    {"na", "n/a", "#n/a", "<na>", "null", "(null)", "<null>", "nan", "nat", "\\n", "none", "(none)"}
    | {"nil", "<nil>", "undefined", "(not set)", "(blank)", "-", "?", "[object object]"}
)
_NO_USER = _NO_VALUE | {"unknown", "(unknown)", "anonymous", "guest", "missing", "--", "0.0.0.0"}
_CODE = re.compile(r"[A-Z][A-Za-z]{1,2}")
_ZERO = re.compile(r"[-0.]+|-1(\.0)?|9{4,}")  # which may as well be somebody's id
_CLOSING_ZEROS = re.compile(r"\.0+(?=\0)")
_SEPARATORS = ("->", "=>", ",", ";", "|", ">", "\n", "\t", " ")
_EXAMINED = 1000  # distinct items, in the costlier checks


def check_sample(sample: InputSample, order: Order | None, ended: bool) -> Findings:
    """Yield the warnings about the times, the layout, the users and the items, in that order."""
    if sample.first_times and (warning := _check_times(sample, order)):
        yield "times", warning
    yield from _check_continuations(sample)
    users = Counter(sample.users.values)
    yield from _check_sequences(sample, once_each=ended and len(users) == sample.users.total)
    yield from _check_users(sample, users, ended)
    yield from _check_items(sample)


def check_header(header: Sequence[str], selection: Selection) -> Iterator[str]:
    """Yield the warnings about columns that share a name, and about choices that are absent."""
    counts = Counter(header)
    for name in selection.columns:
        if counts[name] > 1:
            first, *others = (str(n) for n, each in enumerate(header, 1) if each == name)
            yield (
                f"{counts[name]} columns are named {quoted(name)}. Column {first} is read, and not "
                f"{' or '.join(others)}. To read another, rename it, or give --no-header and its "
                "number."
            )
    for option, field in selection.fields(timed=selection.has_time):
        for path in field.paths if selection.names.has(field) else ():
            if path[0] not in selection.names.exact and len(field.paths) > len(field.slots):
                yield f"There is no column {spelled(path)!r} for {option} {field.name!r}."


def _check_times(sample: InputSample, order: Order | None) -> str | None:
    """Return only the first warning, since a misread column would raise several."""
    times, is_detected = np.array(sample.times.values, np.int64), not sample.reading.time_format
    return (
        _time_of_day_alone(sample)
        or _date_alone(sample)
        or (_dates_in_digits(sample, times) if is_detected else None)
        or _in_1970(sample, times)
        or (_year_first(sample, times, order) if order and is_detected else None)
    )


def _time_of_day_alone(sample: InputSample) -> str | None:
    written, name = sample.first_times, sample.selection.time.column
    date = _field_named("date", sample) or _field_named("day", sample)
    fitting = [text for text in written if _TIME_OF_DAY.fullmatch(text)]
    if not (name and date and len(fitting) > 0.9 * len(written)):
        return None
    if ":" not in fitting[0] and "time" not in name.lower():
        return None
    return (
        f"In {len(fitting):,} of the first {len(written):,} records, {name!r} is only a time of "
        f"day, such as {quoted(fitting[0])}, and {date!r} is not read. Give --time "
        f"'{template_of([date, name])}', and a --time-format for the two if they need one."
    )


def _date_alone(sample: InputSample) -> str | None:
    written, name = sample.first_times, sample.selection.time.column
    if not name or isinstance(sample.reading.group, int) or any(":" in text for text in written):
        return None
    stem = name.lower().replace("date", "time")
    time = next((each for each in sample.names if each.lower() == stem != name.lower()), None)
    return time and (
        f"In all of the first {len(written):,} records, {name!r} is only a date, such as "
        f"{quoted(written[0])}, and {time!r} is not read. To order the events within a day, "
        f"give --time '{template_of([name, time])}'."
    )


def _dates_in_digits(sample: InputSample, times: Ints) -> str | None:
    """Find numbers that were read as Unix times, though each of them also spells a date."""
    texts = list(dict.fromkeys(sample.first_times))
    width = max(map(len, texts))
    if len(texts) < 2 or not len(times) or are_compact_dates(texts):
        return None
    for time_format in _DIGIT_FORMATS.get(width + width % 2, ()):
        if all(_spells_date(text.zfill(width + width % 2), time_format) for text in texts):
            lost = any(len(text) % 2 for text in texts)
            return (
                f"Numbers such as {texts[0]} are read as Unix times, from "
                f"{instant_text(int(times.min()))} on, though each of the first "
                f"{len(sample.first_times):,} also spells a date. If they are dates, "
                f"{'restore their leading zeros and ' * lost}give --time-format {time_format!r}."
            )
    return None


def _spells_date(text: str, time_format: str) -> bool:
    try:
        moment = datetime.strptime(text, time_format)
    except ValueError:
        return False
    return moment.year in _LIKELY_YEARS and moment.strftime(time_format) == text


def _in_1970(sample: InputSample, times: Ints) -> str | None:
    early = times[(times > -DAY) & (times < 365 * DAY)]
    if not len(early):
        return None
    count = f"{sample.times.estimate(len(early))} of {sample.times.total:,} times"
    if len(early) < len(times) / 2:
        if np.median(times) < 3650 * DAY:  # a counter that has passed a year of seconds
            return None
        return (
            f"There are {count} in 1970, such as Unix second {early[0] // SECOND}, long before the "
            "rest. If they stand for no time, give --where "
            f"'{sample.selection.time.name}>=1971-01-01'."
        )
    numbers = (text for text in sample.first_times if text.replace(".", "", 1).isdigit())
    if (example := next(numbers, None)) is None:
        return None
    said = f"Numbers such as {example[:30]} are read as Unix seconds, which puts {count} in 1970."
    for time_format, (least, most, what) in _DAY_NUMBERS.items():
        if least * SECOND <= times.min() and times.max() < most * SECOND:
            return f"{said} If they are {what}, give --time-format {time_format}."
    if needs_time := sample.needs_time:  # or else only their order matters
        return (
            f"{said} So {needs_time} may not do what you mean. If they count days, give "
            f"--time-format {DAYS_FORMAT}. If they only give an order, use no duration."
        )
    return None


def _year_first(sample: InputSample, times: Ints, order: Order) -> str | None:
    """Find dates such as 17/05/30 that lie far closer together when read year first."""
    example = sample.first_times[0]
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
        f"{sample.times.total:,} times over the years {year.min()} to {year.max()}. If they start "
        f"with the year, give --time-format {time_format!r}."
    )


def _field_named(word: str, sample: InputSample) -> str | None:
    """Return the shortest name with this word in it, of a field other than the time's."""
    others = (name for name in sample.names if name != sample.selection.time.column)
    fitting = (name for name in others if word in words_of(name))
    return min(fitting, key=len, default=None)


def _check_continuations(sample: InputSample) -> Findings:
    """Find a field that is empty only in rows that go on from the row above."""
    selection, count = sample.selection, sample.first_records
    cells = {name: each for name, each in sample.first_cells.items() if len(each) == count}
    keys = [name for name in (selection.user.name, selection.time.name) if name in cells]
    for name, own in () if selection.fill_down else cells.items():
        others = list(zip(*(cells[key] for key in keys if key != name), strict=True))
        continuing, heads, head = 0, set(), None
        for row, key in enumerate(others):
            if own[row]:
                head = row
            elif head is not None and any(key) and key == others[head]:
                continuing += 1
                heads.add(head)
            else:
                head = None
        if continuing and continuing >= 0.9 * own.count("") and (len(heads) > 1 or others[0][1:]):
            first = next(iter(sample.names), None)
            hint = f", such as {quoted(first)}" if first and first not in cells else ""
            yield (
                "continuation",
                f"In {continuing:,} of the first {counted(count, 'record')}, {name!r} is empty, "
                "and the record seems to go on from the one above, which has "
                f"{quoted(own[min(heads)])}. To carry such values down, give --fill-down with the "
                f"field that those records share{hint}.",
            )


def _check_sequences(sample: InputSample, once_each: bool) -> Findings:
    """Find whole sequences that are read as one itemset. `once_each`: no user has two events."""
    events = sample.first_events
    lists = [items for _, items in events if len(items) > 1]
    repeating = [items for items in lists if len(set(items)) < len(items)]
    are_distinct = len({user for user, _ in events}) == len(events)
    if sample.reading.group == "item" or len(events) < 2:
        return
    if lists and (once_each or (are_distinct and len(repeating) > 0.2 * len(lists))):
        yield (
            "sequences",
            f"Each of the first {len(events):,} records is of another user, and its items, such as "
            f"{quoted(', '.join((repeating or lists)[0]))}, make one itemset. If they are steps in "
            "order, give --group item.",
        )
    elif once_each and len(events) >= 10:
        yield (
            "one event each",
            f"Every user, such as {quoted(events[0][0])}, has just one event, so no pattern can "
            "have two steps. Give --user a field that a user's events share.",
        )


def _check_users(sample: InputSample, users: Counter[str], ended: bool) -> Findings:
    seen, field = sample.users, sample.selection.user
    if not users:
        return
    (top, most), *others = users.most_common(2)
    # Among many short codes, NAN and NIL are somebody's, unless they have far more events.
    least = 3 * users.total() / len(users) if len(users) > 100 else 0
    found = _among(users, _NO_USER)
    placeholders = [user for user in found if users[user] >= least or not _CODE.fullmatch(user)]
    if _ZERO.fullmatch(top) and others and most >= max(50, 5 * others[0][1]):
        placeholders = list(dict.fromkeys([top, *placeholders]))
    yield from _placeholders("user", placeholders, users, seen)
    is_crowd = len(users) >= 5 and users.total() >= (100 if ended else 1000)
    if is_crowd and most > users.total() / 2 and top not in placeholders:
        yield (
            "one user",
            f"One user, {quoted(top)}, has {seen.estimate(most)} of the {seen.total:,} events, "
            "and so most of each support. If it is a bot or stands for many, give "
            f"--where {f'{field.name}!={top[:100]}'!r}, or demand --min-users 2.",
        )
    yield from _variants("user", users, seen)


def _check_items(sample: InputSample) -> Findings:
    seen, selection, reading = sample.items, sample.selection, sample.reading
    items = Counter(seen.values)
    yield from _placeholders("item", _among(items, _NO_VALUE), items, seen)
    yield from _variants("item", items, seen)
    common = Counter(dict(items.most_common(_EXAMINED)))
    field = next(field for option, field in selection.fields(False) if option == "--item").name
    finding = (
        _written_out(common, field)
        or (None if reading.item_separator else _joined(common))
        or (None if reading.mask else _with_ids(common, len(items) / max(1, items.total())))
    )
    if finding:
        found, advice = finding
        count = seen.estimate(
            round(sum(map(common.__getitem__, found)) / common.total() * items.total())
        )
        count = count if len(common) == len(items) or not seen.is_whole else f"about {count}"
        yield "cells", f"Of {seen.total:,} items, {count}, such as {quoted(found[0])}, {advice}."


def _among(names: Counter[str], words: frozenset[str]) -> list[str]:
    return list(compress(names, map(words.__contains__, map(str.lower, names))))


def _placeholders(what: str, found: list[str], counts: Counter[str], seen: Reservoir) -> Findings:
    if found:
        found.sort(key=counts.__getitem__, reverse=True)
        count, shown = seen.estimate(sum(map(counts.__getitem__, found))), found[:6]
        flags = " ".join(f"--missing {shlex.quote(name)}" for name in shown)
        yield (
            (what, "placeholders"),
            f"In {count} of {seen.total:,} cases, the {what} is {' or '.join(map(repr, shown))}, "
            f"which is mined as a real {what}. If it stands for none, give {flags}.",
        )


def _variants(what: str, counts: Counter[str], seen: Reservoir) -> Findings:
    text = "\0".join([*counts, ""])
    roughly = _CLOSING_ZEROS.sub("", normalized(text)).split("\0")  # all at once, which is quick
    if len(set(roughly)) == len(roughly) == len(counts) + 1:
        return
    alike: dict[str, list[str]] = {}
    for name in counts:
        alike.setdefault(normalized(name), []).append(name)
    groups = [sorted(names) for names in alike.values() if len(names) > 1]
    if groups:
        first, second, *_ = max(groups, key=lambda names: min(map(counts.__getitem__, names)))
        show = repr if first.lower() == second.lower() else ascii  # forms may look the same
        least = "" if seen.is_whole else "At least "
        yield (
            (what, "variants"),
            f"{least}{sum(map(len, groups)):,} {what}s differ from another only in case, Unicode "
            f"form or a closing .0, such as {show(first[:60])} and {show(second[:60])}. To merge "
            "them, give --normalize.",
        )


def _written_out(items: Counter[str], field: str) -> tuple[list[str], str] | None:
    """Find items that are lists or objects. A label in brackets, such as [INFO], is neither."""
    marked = [item for item in items if item[0] in "[{(c" and re.search("""[,'"]""", item)]
    objects = [item for item in marked if object_in(item)]
    if _is_much(objects, items, 0.5):
        path = f"{field}.{next(iter(object_in(objects[0]) or {}))}"
        return (
            objects,
            f"are whole objects. To reach into them, give a path, such as --item {path!r}",
        )
    lists = [item for item in marked if list_in(item)]
    if _is_much(lists, items, 0.2):
        return lists, f"are whole lists. To read their elements, give --item {field + '[]'!r}"
    return None


def _joined(items: Counter[str]) -> tuple[list[str], str] | None:
    """Find items that join others. Unlike a name's words, their parts come in any position."""
    for separator in filter("".join(items).__contains__, _SEPARATORS):
        parts = {item: [part.strip() for part in item.split(separator)] for item in items}
        joined = [item for item, own in parts.items() if len(own) > 1]
        later = [part for item in joined for part in parts[item][1:]]
        firsts = {own[0] for own in parts.values()}
        are_words = separator == " " and not all(any(map(str.isdigit, part)) for part in later)
        recurring = sum(part in firsts for part in later)
        if _is_much(joined, items, 0.1) and recurring > 0.3 * len(later) and not are_words:
            return joined, (
                f"seem to be several. To split them, give --item-separator {separator!r}, and "
                "--group item too if they are steps in order"
            )
    return None


def _with_ids(items: Counter[str], distinct_share: float) -> tuple[list[str], str] | None:
    """Find lines of a log, which seldom repeat because of the ids in them."""
    if len(items) < 100 or distinct_share < 0.2:
        return None
    lines = [item for item in items if item.count(" ") > 1]
    if len(lines) > len(items) / 2 and len(set(map(masked, lines))) < len(lines) / 4:
        varying = [line for line in lines if masked(line) != line]
        return (
            varying,
            "hold numbers or ids that keep them from repeating. To hide those, give --mask",
        )
    return None


def _is_much(some: list[str], items: Counter[str], share: float) -> bool:
    return bool(some) and sum(map(items.__getitem__, some)) >= share * items.total()
