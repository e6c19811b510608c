"""JSON records, parsed into the columns that are wanted."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from rnpstream.sources.limits import MAX_NESTING, MAX_RECORD_BYTES, TOO_LARGE
from rnpstream.sources.rows import Column, Faults

# A number with decimals stays as it was written, so that 1.10 is the same item as "1.10".
_OBJECTS = msgspec.json.Decoder(dict[str, Any], float_hook=str)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")], _NESTING[list(b"]}")] = 1, -1
_ERRORS = (msgspec.DecodeError, UnicodeError)


def parse_columns(
    records: Sequence[bytes], keys: list[str], whole: bool = False
) -> tuple[dict[str, Column], Faults]:
    """A column for each of the keys that some record has, and the records that are not objects."""
    decode, blank = (_OBJECTS.decode, {}) if whole else _decoder(tuple(keys))
    objects, faults = _parse(records, decode, blank)
    columns: dict[str, Column] = {}
    for number, key in enumerate(keys):
        name = f"f{number}"
        if isinstance(blank, dict):
            column = [each.get(key) for each in objects]
        else:
            column = list(map(attrgetter(name), objects))
        if column and (column[0] is not None or column.count(None) < len(column)):
            columns[key] = column
    return columns, faults


def parse_objects(records: Sequence[bytes]) -> list[dict[str, Any]]:
    """Each record whole; an empty object for one that can't be read."""
    return _parse(records, _OBJECTS.decode, {})[0]


@lru_cache(maxsize=64)
def _decoder(keys: tuple[str, ...]) -> tuple[Callable[[bytes], Any], Any]:
    """A function that decodes just these keys, and what it gives for a record with none."""
    names = {f"f{number}": key for number, key in enumerate(keys)}
    try:
        fields = [(name, Any, None) for name in names]
        struct = msgspec.defstruct("Record", fields, rename=names, gc=False)
    except ValueError:  # a Struct can't have a key with a quote or a backslash
        return _OBJECTS.decode, {}
    return msgspec.json.Decoder(struct, float_hook=str).decode, struct()


def _parse(
    records: Sequence[bytes], decode: Callable[[bytes], Any], blank: Any
) -> tuple[list[Any], Faults]:
    faults = _screen(records)
    if faults:
        records = [b"{}" if index in faults else each for index, each in enumerate(records)]
    objects: list[Any] = []
    remaining = map(decode, records)
    while len(objects) < len(records):
        try:
            objects.extend(remaining)  # on an error, keeps what came before it
        except _ERRORS as error:
            record = records[len(objects)]
            try:
                objects.append(decode(_unwrapped(record)))
            except _ERRORS:
                faults[len(objects)] = _cause(record, error)
                objects.append(blank)
    return objects, faults


def _screen(records: Sequence[bytes]) -> Faults:
    """The faults that the parser would miss in the parts that it skips."""
    faults: Faults = {}
    if max(map(len, records), default=0) > MAX_NESTING:
        for index, record in enumerate(records):
            if len(record) > MAX_RECORD_BYTES:
                faults[index] = TOO_LARGE
            elif record.count(b"{") + record.count(b"[") > MAX_NESTING and _too_deep(record):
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
    """Without a byte-order mark, or the Confluent prefix: a zero, then a schema's number."""
    return record[5:] if record[:1] == b"\0" else record.removeprefix(b"\xef\xbb\xbf")


def _cause(record: bytes, error: Exception) -> str:
    if record.startswith((b"Obj\x01", b"\xc3\x01")):
        return "not JSON: this is Avro, and only JSON values can be read"
    if record[:1] == b"\0" and len(record) > 5 and record[5:].lstrip()[:1] != b"{":
        return "not JSON: this is Avro or Protobuf, and only JSON values can be read"
    if isinstance(error, UnicodeError):
        return "invalid UTF-8: for a file in another encoding, give --encoding"
    if isinstance(error, msgspec.ValidationError):
        kind = "not a JSON object" if "`object`" in str(error) else "invalid JSON"
        return f"{kind}: {error}".replace("`", "")
    if "truncated" in str(error):
        return "invalid JSON: it is cut off"
    if "surrogate" in str(error):
        return "lone surrogate: in a JSON string"
    if record[:1] not in b"{[" and re.search(rb"[\0-\x08]", record):
        return "not JSON: this is binary, perhaps Avro or Protobuf"
    return f"invalid JSON: {str(error).removeprefix('JSON is malformed: ')}"
