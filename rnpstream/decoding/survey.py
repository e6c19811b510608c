"""Lists all the fields of an input, with their values in its first records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Rejection
from rnpstream.decoding.cells import list_in, object_in
from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.fields import EACH
from rnpstream.decoding.options import Reading
from rnpstream.decoding.rows import MISSING, is_empty
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.texts import as_list
from rnpstream.model.events import Events

SURVEYED_RECORDS = 2000

_MOST_FIELDS = 500
_MOST_VALUES = 5000  # of one field
_DEEPEST = 12


@dataclass(slots=True)
class SurveyedField:
    """The values that one field had in the surveyed records, as text."""

    values: list[str] = field(default_factory=list)
    records: int = 0  # that had a value


class Surveyor(Decoder):
    """A decoder that gives no events and refuses no input, but notes every field that it meets."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.doubts.quiet = True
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
        return _no_events(len(values), lambda _, cause: Rejection("", cause, b""))

    def decode(self, table: Table, selection: Selection) -> DecodedBatch:
        names = [name for name in selection.also if name in table.columns]
        columns = [(name, as_list(table.columns[name])) for name in names]
        self._add([{n: c[row] for n, c in columns} for row in table.rows().records.tolist()])
        return _no_events(table.count, table.reject)

    def _add(self, records: list[dict[str, Any]]) -> None:
        for record in records[: SURVEYED_RECORDS - self.surveyed]:
            self.surveyed += 1
            filled = set()
            for name, text in _leaves({**self.file_fields, **record}, "", _DEEPEST):
                if name not in self.fields and len(self.fields) >= _MOST_FIELDS:
                    continue
                found = self.fields.setdefault(name, SurveyedField())
                if text not in MISSING:
                    found.records += name not in filled
                    filled.add(name)
                    if len(found.values) < _MOST_VALUES:
                        found.values.append(text)


def _no_events(records: int, reject: Callable[[int, str], Rejection]) -> DecodedBatch:
    return DecodedBatch(records, Events.of([]), np.zeros(0, np.int64), Counter(), [], reject)


def _leaves(value: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
    """Each single value in a record, with its field. Those written in a cell count too."""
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
