"""Proposes the fields of the user, the time and the item, from their names and their values."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC
from itertools import groupby

import numpy as np

from rnpstream.decoding.fields import EACH, RECORD, words_of
from rnpstream.decoding.names import masked
from rnpstream.decoding.options import Reading
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.spellings import Order
from rnpstream.decoding.survey import SurveyedField
from rnpstream.decoding.texts import number_in
from rnpstream.decoding.timestamps import TimeReader
from rnpstream.util.times import DAY

Fields = Mapping[str, SurveyedField]


def _weights(*groups: tuple[float, str]) -> dict[str, float]:
    return {word: weight for weight, words in groups for word in words.split()}


_USER_WORDS = _weights(
    (5, "user userid uid customer cust member visitor client buyer patient player student case"),
    (4, "account distinct anonymous email username arn principal actor session seq sequence"),
    (4, "reviewer author subscriber learner listener household"),
    (3, "device amplitude trace block ip pid"),
    (2, "host hostname order invoice transaction ticket request"),
    (-4, "agent type properties country city age gender count status level version url"),
    (-1, "name"),
)
_ITEM_WORDS = _weights(
    (5, "item items sku product stock activity concept template"),
    (4, "event action page path movie track song artist article lineitem asin isbn venue"),
    (3, "url message msg content operation verb screen description component resource"),
    (2, "category type name code method state"),
    (-6, "price quantity qty count amount total index version value number case source"),
)
_TIME_WORDS = _weights(
    (3, "time timestamp ts tstamp datetime realtime"),
    (2, "date created at when"),
    (-2, "updated modified received sent upload processed server end birth signup first etl"),
)
_MESSAGE_WORDS = {"message", "msg", "content", "line", "log", "text", "error", "event", "payload"}
# Formats of a time that logs spread over several columns, besides those that need none.
_SPLIT_FORMATS = (None, "%y%m%d %H%M%S", "%y/%m/%d %H:%M:%S", "%b %d %H:%M:%S", "%m-%d %H:%M:%S.%f")
_TIME_PARTS = ("year", "month", "date", "day", "time")
_MEASURE = re.compile(r"-?[0-9]+\.[0-9]*[1-9][0-9]*|true|false")
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?( ?[AaPp][Mm])?")
_YEARS = 20 * 365 * DAY, 70 * 365 * DAY  # in which a number is taken for a Unix time


def lacks_header(fields: Fields) -> bool:
    """Whether a table's names are a row of data: numbers or times like those under them."""
    if list(fields) == [str(number + 1) for number in range(len(fields))]:
        return False
    alike = [
        name
        for name, each in fields.items()
        if each.values and _is_time([name]) == _is_time(each.values) and _is_datum(name)
    ]
    return len(alike) > len(fields) / 2 or any(_is_time([name]) for name in alike)


def are_log_lines(fields: Fields) -> bool:
    """Whether a table is only sentences, which a stray comma or two may have cut."""
    names = [name for name in fields if name.isdigit() or name.count(" ") >= 4]
    prose = (each.values for name, each in fields.items() if name in names)
    is_prose = any(2 * sum(v.count(" ") >= 4 for v in values) > len(values) for values in prose)
    return len(fields) <= 2 and is_prose


def proposed(reading: Reading, fields: Fields, records: int) -> Reading:
    """The options, with the likeliest field for each that they leave out and the input lacks."""
    filled = {name: each for name, each in fields.items() if each.values}
    # A default field that is mostly empty, such as an access log's user, is as good as absent.
    usual = Selection.of(reading, (n for n, each in filled.items() if 2 * each.records >= records))
    named = {reading.user, reading.time, *reading.items}
    free = {name: each for name, each in filled.items() if name not in named}
    times = {name: each for name, each in free.items() if _is_time(each.values, name)}
    names = {n: each for n, each in free.items() if n not in times and _is_name(n, each)}

    if not (reading.time or reading.time_format) and (split := _split_time(free, records)):
        parts, time_format = split
        names = {name: each for name, each in names.items() if name not in parts}
        template = " ".join(f"{{{part}}}" for part in parts)
        reading = replace(reading, time=template, time_format=time_format)
    elif not reading.time and times and usual.time.column not in times:
        time = _ranked(times, _time_score, records)[0]
        if clock := _clock_for(time, free):
            names.pop(clock, None)
        reading = replace(reading, time=f"{{{time}}} {{{clock}}}" if clock else time)
    if not reading.user and not usual.names.has(usual.user):
        walk = (reading.time or "").rpartition(EACH)[0]
        single = {n: each for n, each in names.items() if walk.startswith(n.rpartition(EACH)[0])}
        reading = replace(reading, user=_user(single, records))
    names.pop(reading.user or usual.user.column or "", None)
    if not reading.items and names and not any(map(usual.names.has, usual.items)):
        user = fields.get(reading.user or usual.user.column or "")
        varying = {n: each for n, each in names.items() if not _describes(each, user, records)}
        item = _ranked(varying or names, _item_score, records)[0]
        mask = reading.mask or _are_lines(item, names[item])
        reading = replace(reading, items=(item,), mask=mask)
        is_timed = reading.time or usual.has_time
        if EACH in item and not is_timed and (not user or _variety(user.values) == 1):
            reading = replace(reading, group="item" if reading.group == "time" else reading.group)
    return reading


def _ranked(fields: Fields, score: Callable[[str, list[str]], float], records: int) -> list[str]:
    def total(name: str) -> float:
        return score(name, fields[name].values) + 3 * fields[name].records / records

    return sorted(fields, key=total, reverse=True)


def _user(fields: Fields, records: int) -> str:
    """The best field, or a choice of two if the best is often empty and another names a user."""
    best, *others = _ranked(fields, _user_score, records) or [RECORD]
    if others and _by_name(others[0], _USER_WORDS) > 3:
        own, other = fields[best].records, fields[others[0]].records
        if own < 0.9 * records and own + other >= records:
            return f"{{{best}|{others[0]}}}"
    return best


def _describes(field: SurveyedField, user: SurveyedField | None, records: int) -> bool:
    """Whether each user always has the same value, as with a name or a country."""
    if user is None or not len(field.values) == len(user.values) == field.records == records:
        return False
    users = len(set(user.values))
    return len(set(zip(user.values, field.values, strict=True))) == users < 0.8 * records


def _split_time(fields: Fields, records: int) -> tuple[list[str], str | None] | None:
    """The columns and the format of a time whose `Time` column alone is only a time of day."""
    parts = [n for n in fields if n.lower() in _TIME_PARTS and fields[n].records == records]
    clocks = [fields[name].values[0] for name in parts if name.lower() == "time"]
    if len(parts) < 2 or not any(_TIME_OF_DAY.fullmatch(c) or len(c) == 6 for c in clocks):
        return None
    texts = list(map(" ".join, zip(*(fields[name].values[:200] for name in parts), strict=False)))
    for time_format in _SPLIT_FORMATS:
        if not TimeReader(UTC, time_format, lambda: "day").read(texts)[1]:
            return parts, time_format
    return None


def _are_lines(name: str, field: SurveyedField) -> bool:
    """Whether the values are a log's messages, which differ mostly in their numbers.

    So do the names of products, but there the numbers matter.
    """
    if words_of(name) and _MESSAGE_WORDS.isdisjoint(words_of(name)):
        return False
    values = set(field.values)
    have_words = sum(" " in each for each in values) > len(values) / 2
    return have_words and len(set(map(masked, values))) < len(values) / 2


def _by_name(name: str, weights: Mapping[str, float]) -> float:
    """The best of its words, less its worst. Those of the last key count for more."""
    words = words_of(name.rpartition(".")[2])
    last = [weights.get(word, weights.get(word.removesuffix("id"), 0)) for word in words]
    outer = [weights.get(word, 0) * 0.7 for word in words_of(name.rpartition(".")[0])]
    return max([0, *last, *outer]) + min([0, *last]) - 0.3 * name.count(".")


def _time_score(name: str, values: list[str]) -> float:
    return _by_name(name, _TIME_WORDS) + 2 * _variety(values) + (":" in values[0])


def _user_score(name: str, values: list[str]) -> float:
    variety, is_id = _variety(values), "id" in words_of(name)[-1:]
    score = _by_name(name, _USER_WORDS) + is_id + 0.5 * variety
    if name.isdigit():  # a table with no header tends to start with its users, each in one run
        is_grouped = len(list(groupby(values))) == len(set(values))
        score += is_grouped + (name == "1")
    return score - 3 * (variety == 1) - 3 * (len(set(values)) == 1)


def _item_score(name: str, values: list[str]) -> float:
    variety, kinds = _variety(values), len(set(values))
    is_text = any(map(str.isalpha, values[0]))
    is_id = " " not in values[0] and variety > 0.95
    return (
        _by_name(name, _ITEM_WORDS) + is_text + min(kinds, 10) / 10 - 4 * is_id - 6 * (kinds == 1)
    )


def _variety(values: list[str]) -> float:
    return len(set(values)) / len(values)


def _clock_for(date: str, fields: Fields) -> str | None:
    """The field that has the time of day, if the dates have none."""
    clocks = (name for name, each in fields.items() if _TIME_OF_DAY.fullmatch(each.values[0]))
    return None if ":" in fields[date].values[0] else next(clocks, None)


def _is_name(name: str, field: SurveyedField) -> bool:
    if "id" in words_of(name)[-1:]:  # Google Analytics writes its own with a point
        return True
    return sum(bool(_MEASURE.fullmatch(each)) for each in field.values) < len(field.values) / 4


def _is_datum(text: str) -> bool:
    return number_in(text) is not None or _is_time([text])


def _is_time(values: list[str], name: str = "") -> bool:
    """Whether nearly all are times. Numbers that are named as ids are not."""
    are_numbers = number_in(values[0]) is not None
    if are_numbers and any(map(str.isalpha, name)) and _by_name(name, _TIME_WORDS) <= 0:
        return False
    orders: list[Callable[[], Order]] = [lambda: "day", lambda: "month"]
    for order in orders:
        reader = TimeReader(UTC, None, order)
        reader.compact = len(values[0]) in (8, 14) and bool(name.strip("0123456789"))
        times, faults = reader.read(values[:200])
        good = (
            (times > _YEARS[0]) & (times < _YEARS[1]) if are_numbers else np.ones(len(times), bool)
        )
        good[list(faults)] = False
        if good.mean() >= 0.9:
            return True
    return False
