"""What every codec does for the decoder, and the records on their way to one.

A *record* here is the bytes of one Kafka value, or of one line of a file with its line ending.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from rnpstream.decoding.blocks import Block
from rnpstream.decoding.columns import ArrowColumn, Column, Instants
from rnpstream.decoding.content import digest
from rnpstream.decoding.fields import RECORD
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import (
    MAX_RECORD_BYTES,
    TOMBSTONE_SKIP,
    TOO_LARGE,
    Reject,
    Rejection,
    kept_raw,
)
from rnpstream.decoding.rows import Faults
from rnpstream.decoding.table import Table

_KEY, _TIMESTAMP = "@key", "@timestamp"
# How the options reach fields of those names in the value itself.
_HIDDEN = {f"value.{name}": name for name in (_KEY, _TIMESTAMP)}
_HELD = 200  # records that are parsed whole at a time
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # those that no text has


class _Tombstone(bytes):
    pass


TOMBSTONE = _Tombstone(b"{}")  # takes the place of a null Kafka value, and has no fields


class Codec(ABC):
    """A parser for one way of encoding records. A bad record never affects the others.

    A subclass needs only `title` and `parse`. It imports any heavy library in `__init__`, which
    runs only when the codec is used.
    """

    title: ClassVar[str]  # its name in messages
    # Whether a file with a record on each line is a file format too, and that format's suffixes.
    is_line_format: ClassVar[bool] = False
    suffixes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    @classmethod
    def recognizes(cls, record: bytes, reading: Reading) -> bool:
        """Say whether the record is clearly in this encoding, so that no `--format` is needed."""
        return False

    def prepare(self, records: Sequence[bytes | None]) -> str | None:
        """Start to fetch what these Kafka values need, such as their schemas, and return soon.

        The result names what is still awaited, or is None once they can be parsed. Until then
        the source keeps them and asks again, so an outage rejects no record.
        """
        return None

    @abstractmethod
    def parse(self, record: bytes) -> dict[str, Any]:
        """Return the record's fields, or raise ValueError("KIND: details") to reject it."""

    def objects(self, records: Sequence[bytes]) -> tuple[list[dict[str, Any]], Faults]:
        """Return all the fields of each record, and why some records have none."""
        objects: list[dict[str, Any]] = []
        faults: Faults = {}
        for index, record in enumerate(records):
            try:
                if len(record) > MAX_RECORD_BYTES:
                    raise ValueError(TOO_LARGE)
                objects.append({} if record is TOMBSTONE else self.parse(record))
            except ValueError as error:
                faults[index] = str(error)
                objects.append({})
        return objects, faults

    def content(self, record: bytes) -> object:
        """Return all that the record says, without what differs between two spellings of it."""
        return self.parse(record)

    def contents(self, records: Sequence[bytes]) -> list[object]:
        """Return the `content` of each. A record with none is told apart by its bytes."""
        contents: list[object] = []
        for record in records:
            try:
                contents.append(self.content(record) if len(record) <= MAX_RECORD_BYTES else b"")
            except ValueError:
                contents.append(record.strip())
        return contents

    def table(
        self, records: Sequence[bytes], keys: list[str], reject: Reject, whole: bool = False
    ) -> Table:
        """Parse the records into a column for each of the keys that any of them has.

        A faster override may leave the other fields unchecked, unless `whole` is set.
        """
        objects, faults = self.objects(records)
        columns = {key: [each.get(key) for each in objects] for key in keys}
        return Table(len(records), filled(columns), reject, faults)


def filled(columns: Mapping[str, Sequence[Any]]) -> dict[str, Column]:
    """Drop the columns in which no record has a value."""
    return {key: column for key, column in columns.items() if _has_values(column)}


def _has_values(column: Sequence[Any]) -> bool:
    if isinstance(column, ArrowColumn):
        return bool(column.array.null_count < len(column))
    return bool(column) and (column[0] is not None or column.count(None) < len(column))


class RawRecords:
    """Consecutive records of one stream as bytes. Any stretch of them can be made a table.

    The *envelope* is the columns that Kafka adds: `@key` and `@timestamp`. A value of None is
    a tombstone.
    """

    def __init__(
        self,
        codec: Codec,
        values: Sequence[Any],
        place: Callable[[int], str],
        keys: Sequence[bytes | None] | None,
        timestamps: Sequence[int] | None,
        stream: str,
    ) -> None:
        self._codec, self._values, self._place, self._stream = codec, values, place, stream
        self.records: Sequence[bytes] = values
        self._tombstones: list[int] = []
        if not isinstance(values, Block) and not all(values):
            self._tombstones = [index for index, value in enumerate(values) if value is None]
            self.records = [TOMBSTONE if value is None else value for value in values]
        self.envelope: dict[str, Column] = {} if keys is None else {_KEY: list(keys)}
        if timestamps is not None:
            millis = np.array(timestamps, np.int64)
            millis[millis < 0] = np.iinfo(np.int64).min  # Kafka's "none", as NumPy's
            self.envelope[_TIMESTAMP] = millis.view("datetime64[ms]").view(Instants)

    def reject(self, index: int, cause: str) -> Rejection:
        return Rejection(self._place(index), cause, kept_raw(self._values[index] or b""))

    def table(self, start: int, end: int, wanted: list[str], whole: bool, hex_keys: bool) -> Table:
        """Return the wanted columns of some of the records. `whole` is as for `Codec.table`."""
        own = [_HIDDEN.get(name, name) for name in wanted if name not in self.envelope]
        table = self._codec.table(
            self.records[start:end], own, lambda n, cause: self.reject(start + n, cause), whole
        )
        columns = dict(table.columns)
        columns |= {name: columns[key] for name, key in _HIDDEN.items() if key in columns}
        columns |= {name: each[start:end] for name, each in self.envelope.items() if name in wanted}
        if _KEY in self.envelope and _KEY in wanted:
            columns[_KEY] = [_key_text(key, hex_keys) if key else None for key in columns[_KEY]]
            table.short = False
        if self._stream and RECORD in wanted:  # a count would not survive a rereading
            columns[RECORD] = list(map(self._place, range(start, end)))
        table.columns, table.stream = columns, self._stream
        table.digests = lambda: self._digests(start, end)
        table.peek = lambda rows: self._codec.objects([self.records[start + n] for n in rows])[0]
        table.skips |= {n - start: TOMBSTONE_SKIP for n in self._tombstones if start <= n < end}
        return table

    def _digests(self, start: int, end: int) -> list[str]:
        parts = (self.records[n : min(n + _HELD, end)] for n in range(start, end, _HELD))
        return [digest(each) for part in parts for each in self._codec.contents(list(part))]


def envelope_names(envelope: Collection[str], own: Collection[str]) -> list[str]:
    """Return the names that the envelope adds to a record's `own`."""
    hidden = _HIDDEN if envelope and "value" not in own else ()
    return [*envelope, *hidden]


def _key_text(key: bytes, in_hex: bool) -> str:
    """Spell a key that is not text in hex, so that all keys stay distinct.

    Without `in_hex`, that is done only where decoding or trimming would lose something.
    """
    try:
        text = key.decode()
    except UnicodeDecodeError:
        text = ""
    trimmed, is_binary = text.strip(), not text.isprintable() and _CONTROL.search(text)
    is_kept = trimmed and not (is_binary and (in_hex or trimmed != text))
    return trimmed if is_kept else f"0x{key.hex()}"
