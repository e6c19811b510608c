"""The JSON codec, which parses records into the columns that are wanted."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.blocks import Block
from rnpstream.decoding.codecs.base import Codec, filled
from rnpstream.decoding.result import (
    MAX_NESTING,
    MAX_RECORD_BYTES,
    MAX_TEXT_LENGTH,
    NOT_UTF8,
    TOO_LARGE,
    Reject,
)
from rnpstream.decoding.rows import Faults
from rnpstream.decoding.table import Table

# A number with decimals stays as it was written, so that 1.10 is the same item as "1.10".
_OBJECTS = msgspec.json.Decoder(dict[str, Any], float_hook=str)
_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
_NOT_FINITE = re.compile(rb"(%s)|NaN|-?Infinity" % _STRING.pattern, re.DOTALL)
_HIGH_SURROGATE = re.compile(rb"\\u[dD][89abAB]..[^\\]")
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")], _NESTING[list(b"]}")] = 1, -1
_ERRORS = (msgspec.DecodeError, UnicodeError)


class JsonCodec(Codec):
    """The codec for JSON objects, and for any Kafka value that no other codec recognizes.

    It parses only the keys that are wanted, and keeps decimal numbers as they were written.
    """

    title = "JSON"

    def parse(self, record: bytes) -> dict[str, Any]:
        objects, faults = self.objects([record])
        if faults:
            raise ValueError(faults[0])
        return objects[0]

    def objects(self, records: Sequence[bytes]) -> tuple[list[dict[str, Any]], Faults]:
        return _parse(records, max(map(len, records), default=0), _OBJECTS.decode, {})

    def contents(self, records: Sequence[bytes]) -> list[object]:
        objects, faults = self.objects(records)
        return [records[n].strip() if n in faults else each for n, each in enumerate(objects)]

    def table(
        self, records: Sequence[bytes], keys: list[str], reject: Reject, whole: bool = False
    ) -> Table:
        if isinstance(records, Block) and not whole and records.columns.keys() >= {*keys}:
            others = self.table(records.irregular_lines(), keys, reject)
            completed, faults = records.completed(others.columns, others.faults)
            return Table(len(records), filled(completed), reject, faults)
        decode, blank = (_OBJECTS.decode, {}) if whole else _decoder(tuple(keys))
        longest = max(map(len, records), default=0)
        objects, faults = _parse(records, longest, decode, blank)
        cells: list[Any] = []
        if isinstance(blank, dict):
            cells += (each.get(key) for each in objects for key in keys)
        else:
            for row in map(msgspec.structs.astuple, objects):
                cells += row
        columns = filled({key: cells[number :: len(keys)] for number, key in enumerate(keys)})
        return Table(len(records), columns, reject, faults, short=longest <= MAX_TEXT_LENGTH)


@lru_cache(maxsize=64)
def _decoder(keys: tuple[str, ...]) -> tuple[Callable[[bytes], Any], Any]:
    """Return a function that decodes just these keys, and what it gives for a record with none."""
    names = {f"f{number}": key for number, key in enumerate(keys)}
    try:
        fields = [(name, Any, None) for name in names]
        struct = msgspec.defstruct("Record", fields, rename=names, gc=False)
    except ValueError:  # a Struct can't have a key with a quote or a backslash
        return _OBJECTS.decode, {}
    return msgspec.json.Decoder(struct, float_hook=str).decode, struct()


def _parse(
    records: Sequence[bytes], longest: int, decode: Callable[[bytes], Any], blank: Any
) -> tuple[list[Any], Faults]:
    faults = _screen(records, longest)
    if faults:
        records = [b"{}" if index in faults else each for index, each in enumerate(records)]
    objects: list[Any] = []
    remaining = map(decode, records)
    while len(objects) < len(records):
        try:
            objects.extend(remaining)  # on an error, keeps what came before it
        except _ERRORS:
            record = records[len(objects)]
            try:
                objects.append(decode(_repaired(record)))
            except _ERRORS as error:
                faults[len(objects)] = _cause(record, error)
                objects.append(blank)
    return objects, faults


def _screen(records: Sequence[bytes], longest: int) -> Faults:
    """Return the faults that the parser would miss in the parts that it skips."""
    faults: Faults = {}
    if longest > MAX_RECORD_BYTES:
        faults = {n: TOO_LARGE for n, each in enumerate(records) if len(each) > MAX_RECORD_BYTES}
    if longest > MAX_NESTING:
        for index, record in enumerate(records):
            brackets = record.count(b"{") + record.count(b"[")
            if brackets > MAX_NESTING and index not in faults and _too_deep(record):
                faults[index] = f"nested too deeply: over {MAX_NESTING} levels"
    if not all(map(bytes.isascii, records)):
        for index, record in enumerate(records):
            try:
                _unwrapped(record).decode()
            except UnicodeDecodeError as error:
                faults.setdefault(index, _cause(record, error))
    return faults


def _too_deep(record: bytes) -> bool:
    steps = _NESTING[np.frombuffer(_STRING.sub(b"", record), np.uint8)]
    return bool(steps.cumsum().max(initial=0) > MAX_NESTING)


def _unwrapped(record: bytes) -> bytes:
    """Drop a byte-order mark, or the Confluent prefix: a zero, then a schema's number."""
    return record[5:] if record[:1] == b"\0" else record.removeprefix(b"\xef\xbb\xbf")


def _repaired(record: bytes) -> bytes:
    """Unwrap the record, and put null for the NaN and Infinity that Python writes."""
    if b"NaN" in record or b"Infinity" in record:
        return _NOT_FINITE.sub(lambda match: match[1] or b"null", _unwrapped(record))
    return _unwrapped(record)


def _cause(record: bytes, error: Exception) -> str:
    if record.startswith((b"Obj\x01", b"\xc3\x01")):
        return "not JSON: this is Avro, and only JSON values can be read"
    if record[:1] == b"\0" and len(record) > 5 and record[5:].lstrip()[:1] != b"{":
        return "not JSON: this is Avro or Protobuf, which needs --schema-registry"
    if isinstance(error, UnicodeError):
        return NOT_UTF8
    if isinstance(error, msgspec.ValidationError):
        kind = "not a JSON object" if "`object`" in str(error) else "invalid JSON"
        return f"{kind}: {error}".replace("`", "")
    if "surrogate" in str(error) or _HIGH_SURROGATE.search(record):
        return "lone surrogate: in a JSON string"
    if "truncated" in str(error) or (record[:1] == b"{" and b"}" not in record):
        return "invalid JSON: it is cut off"
    if record[:1] not in b"{[" and re.search(rb"[\0-\x08]", record):
        return "not JSON: this is binary, perhaps Avro or Protobuf"
    return f"invalid JSON: {str(error).removeprefix('JSON is malformed: ')}"
