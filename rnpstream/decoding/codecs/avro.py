"""This module reads Avro records with fastavro."""

from __future__ import annotations

import json
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from rnpstream.util.extras import require

if TYPE_CHECKING:
    from rnpstream.decoding.codecs.schema_registry import Schema


def avro_parser(schema: Schema) -> Callable[[bytes], object]:
    """A union gives its value without the branch's name, and a logical type a Python object."""
    fastavro = require("fastavro", "schemas", "reading Avro")
    loads = partial(
        json.loads, object_hook=partial(_with_own_reader, fastavro.read.LOGICAL_READERS)
    )
    named: dict[str, Any] = {}
    for text in schema.references.values():
        fastavro.parse_schema(loads(text), named)
    # The library keeps the referenced types only for a record, and a schema may be a union of them.
    field = {"name": "value", "type": loads(schema.text)}
    parsed = fastavro.parse_schema({"type": "record", "name": "_", "fields": [field]}, named)
    read = fastavro.schemaless_reader

    def parse(data: bytes) -> Any:
        stream = BytesIO(data)
        record = read(stream, parsed)["value"]
        if stream.tell() != len(data):  # Avro has no other sign of a wrong schema
            raise ValueError("bytes are left over")
        return record

    return parse


def _with_own_reader(readers: dict[str, Any], part: dict[str, Any]) -> dict[str, Any]:
    """Give a logical type another name, under which fastavro finds a reader of ours."""
    usual = f"{part.get('type')}-{part.get('logicalType')}"
    read = _local_nanos if usual == "long-local-timestamp-nanos" else readers.get(usual)
    if read is None:
        return part

    def tolerantly(value: Any, *schemas: Any) -> Any:
        try:
            logical = read(value, *schemas)
        except (ValueError, ArithmeticError):
            # Such as the greatest long for "never". It is a fault only if an option reads it.
            return value if isinstance(value, str) else f"out of range: {value!r}"
        return format(logical, "f") if isinstance(logical, Decimal) else logical

    own = f"{part['logicalType']}-rnpstream"
    readers[f"{part['type']}-{own}"] = tolerantly
    return {**part, "logicalType": own}


def _local_nanos(value: int, *_: Any) -> str:
    return str(np.datetime64(value, "ns"))
