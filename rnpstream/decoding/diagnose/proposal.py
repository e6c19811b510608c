"""Surveys all the fields of an input, and proposes those of the user, time, item and ids.

A field is judged by its name and by its values in the first records.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC
from itertools import groupby
from typing import Any

import numpy as np

from rnpstream.decoding.cells import list_in, number_in, object_in
from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.columns import MISSING, as_list, is_empty
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.diagnose import trackers
from rnpstream.decoding.diagnose.ids import event_id_names
from rnpstream.decoding.fields import EACH, RECORD, template_of, words_of
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Rejection
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.decoding.times.spellings import Order
from rnpstream.decoding.values import masked
from rnpstream.util.times import DAY

SURVEYED_RECORDS = 2000

_MOST_FIELDS = 500
_MOST_VALUES = 5000  # of one field
_DEEPEST = 12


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


@dataclass(slots=True)
class SurveyedField:
    """The values that one field had in the surveyed records, as text."""

    values: list[str] = field(default_factory=list)
    by_record: dict[int, str] = field(default_factory=dict)  # the first of each that had a value

    @property
    def records(self) -> int:
        return len(self.by_record)


Fields = Mapping[str, SurveyedField]


class Surveyor(Decoder):
    """A decoder that gives no events and refuses no input, but notes every field that it meets."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.warnings.quiet = True
        self.fields: dict[str, SurveyedField] = {}  # as the options would spell them
        self.surveyed = 0

    def header(self, names: Sequence[str], source: str) -> Selection:
        selection = Selection.of(self.reading, names)
        return replace(selection, also=tuple(names))

    def sample(self, *_: Any, **__: Any) -> None:
        """Detect nothing."""

    def set_timed(self, timed: bool, source: str) -> None:
        """Accept input with times and without."""

    def records(
        self, codec: Codec, values: Sequence[bytes | None], *_: Any, **__: Any
    ) -> DecodedBatch:
        objects, faults = codec.objects([value or b"" for value in values])
        self._add([each for index, each in enumerate(objects) if index not in faults])
        return DecodedBatch.without_events(len(values), lambda _, cause: Rejection("", cause, b""))

    def decode(self, table: Table, selection: Selection) -> DecodedBatch:
        names = [name for name in selection.also if name in table.columns]
        columns = [(name, as_list(table.columns[name])) for name in names]
        self._add([{n: c[row] for n, c in columns} for row in table.rows().records.tolist()])
        return DecodedBatch.without_events(table.count, table.reject)

    def _add(self, records: list[dict[str, Any]]) -> None:
        for record in records[: SURVEYED_RECORDS - self.surveyed]:
            self.surveyed += 1
            for name, text in _leaves({**self.file_fields, **record}, "", _DEEPEST):
                if name not in self.fields and len(self.fields) >= _MOST_FIELDS:
                    continue
                found = self.fields.setdefault(name, SurveyedField())
                if text not in MISSING:
                    found.by_record.setdefault(self.surveyed, text)
                    if len(found.values) < _MOST_VALUES:
                        found.values.append(text)


def _leaves(value: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
    """Yield each single value in a record, after its field. Those written in a cell count too."""
    if isinstance(value, str) and value[:1] in "[{" and any(mark in value for mark in "'\""):
        value = object_in(value) or list_in(value) or value
    if isinstance(value, dict) and depth:
        for key, inner in value.items():
            yield from _leaves(inner, f"{name}.{key}" if name else str(key), depth - 1)
    elif isinstance(value, list | tuple) and depth:
        for inner in value:
            yield from _leaves(inner, name + EACH, depth - 1)
    elif isinstance(value, bool):
        yield name, str(value).lower()
    else:
        yield name, "" if is_empty(value) else str(value).strip()[:500]


def lacks_header(fields: Fields) -> bool:
    """Say whether a table's names are a row of data: numbers or times like those under them."""
    if list(fields) == [str(number + 1) for number in range(len(fields))]:
        return False
    alike = [
        name
        for name, each in fields.items()
        if each.values and _is_time([name]) == _is_time(each.values) and _is_datum(name)
    ]
    return len(alike) > len(fields) / 2 or any(_is_time([name]) for name in alike)


def are_log_lines(fields: Fields) -> bool:
    """Say whether a table is only sentences, which a stray comma or two may have cut."""
    names = [name for name in fields if name.isdigit() or name.count(" ") >= 4]
    prose = (each.values for name, each in fields.items() if name in names)
    is_prose = any(2 * sum(v.count(" ") >= 4 for v in values) > len(values) for values in prose)
    return len(fields) <= 2 and is_prose


def proposed(reading: Reading, fields: Fields, records: int) -> Reading:
    """Add the likeliest field for each option that is left out, if the input lacks its default."""
    cells = {name: each.by_record for name, each in fields.items()}
    if trackers.is_tracked(cells):
        times = {n for n, each in fields.items() if each.values and _is_time(each.values, n)}
        reading = trackers.with_tracker_fields(reading, cells, times)
        ids = event_id_names(fields, reading.user or "")
        fields = {name: each for name, each in fields.items() if name not in ids}
    reading = _with_likeliest(reading, fields, records)
    return replace(reading, event_id=reading.event_id or trackers.event_id(reading, cells))


def _with_likeliest(reading: Reading, fields: Fields, records: int) -> Reading:
    """Add the user, the time and the item, each by the score of its name and its values."""
    filled = {name: each for name, each in fields.items() if each.values}
    # A default field that is mostly empty, such as an access log's user, is as good as absent.
    usual = Selection.of(reading, (n for n, each in filled.items() if 2 * each.records >= records))
    named = {reading.user, reading.anonymous_id, reading.event_id, reading.time, *reading.items}
    free = {name: each for name, each in filled.items() if name not in named}
    times = {name: each for name, each in free.items() if _is_time(each.values, name)}
    names = {n: each for n, each in free.items() if n not in times and _is_name(n, each)}

    if not reading.time:
        candidates = {} if usual.time.column in times else times
        parts, time_format = _time(free, candidates, reading.time_format, records)
        names = {name: each for name, each in names.items() if name not in parts}
        time = template_of(parts) if len(parts) > 1 else next(iter(parts), None)
        reading = replace(reading, time=time, time_format=time_format)
    has_user = usual.names.has(usual.user) or (reading.anonymous_id and "user" in fields)
    if not reading.user and not has_user:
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


def _time(
    fields: Fields, times: Fields, time_format: str | None, records: int
) -> tuple[list[str], str | None]:
    """Return the fields that together give the time, and its format.

    A log may spread it over columns such as Month, Day and Time. Otherwise it is the best of the
    `times`, with a time of day from another field if it has none.
    """
    clocks = [name for name, each in fields.items() if _TIME_OF_DAY.fullmatch(each.values[0])]
    parts = [n for n in fields if n.lower() in _TIME_PARTS and fields[n].records == records]
    named = (name for name in parts if name.lower() == "time")
    is_split = len(parts) > 1 and any(n in clocks or len(fields[n].values[0]) == 6 for n in named)
    if is_split and not time_format:
        texts = list(map(" ".join, zip(*(fields[n].values[:200] for n in parts), strict=False)))
        for each in _SPLIT_FORMATS:
            if not TimeReader(UTC, each, lambda: "day").read(texts)[1]:
                return parts, each
    parts = _ranked(times, _time_score, records)[:1]
    if parts and ":" not in times[parts[0]].values[0]:
        parts += filter(None, clocks[:1])
    return parts, time_format


def _user(fields: Fields, records: int) -> str:
    """Return the best field, or a choice of two if it is often empty and the next names a user."""
    best, *others = _ranked(fields, _user_score, records) or [RECORD]
    if others and _by_name(others[0], _USER_WORDS) > 3:
        own, other = fields[best].records, fields[others[0]].records
        if own < 0.9 * records and own + other >= records:
            return f"{{{best}|{others[0]}}}"
    return best


def _describes(field: SurveyedField, user: SurveyedField | None, records: int) -> bool:
    """Say whether each user always has the same value, as with a name or a country."""
    if user is None or not len(field.values) == len(user.values) == field.records == records:
        return False
    users = len(set(user.values))
    return len(set(zip(user.values, field.values, strict=True))) == users < 0.8 * records


def _are_lines(name: str, field: SurveyedField) -> bool:
    """Say whether the values are a log's messages, which differ mostly in their numbers.

    So do the names of products, but there the numbers matter.
    """
    if words_of(name) and _MESSAGE_WORDS.isdisjoint(words_of(name)):
        return False
    values = set(field.values)
    have_words = sum(" " in each for each in values) > len(values) / 2
    return have_words and len(set(map(masked, values))) < len(values) / 2


def _by_name(name: str, weights: Mapping[str, float]) -> float:
    """Score a name by its best word, less its worst. Those of the last key count for more."""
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


def _is_name(name: str, field: SurveyedField) -> bool:
    if "id" in words_of(name)[-1:]:  # Google Analytics writes its own with a point
        return True
    return sum(bool(_MEASURE.fullmatch(each)) for each in field.values) < len(field.values) / 4


def _is_datum(text: str) -> bool:
    return number_in(text) is not None or _is_time([text])


def _is_time(values: list[str], name: str = "") -> bool:
    """Say whether nearly all are times. Numbers that are named as ids are not."""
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
