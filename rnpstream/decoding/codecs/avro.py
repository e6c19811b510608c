"""Reads Avro records with fastavro."""

from __future__ import annotations

import json
from io import BytesIO
from typing import Any

from rnpstream.decoding.codecs.schemas import Parser, Schema
from rnpstream.util.extras import require


def avro_parser(schema: Schema) -> Parser:
    """A union gives its value without the branch's name, and a logical type a Python object."""
    fastavro = require("fastavro", "schemas", "reading Avro")
    named: dict[str, Any] = {}
    for text in schema.references.values():
        fastavro.parse_schema(json.loads(text), named)
    # The library keeps the referenced types only for a record, and a schema may be a union of them.
    field = {"name": "value", "type": json.loads(schema.text)}
    parsed = fastavro.parse_schema({"type": "record", "name": "_", "fields": [field]}, named)
    read = fastavro.schemaless_reader

    def parse(data: bytes) -> Any:
        stream = BytesIO(data)
        record = read(stream, parsed)["value"]
        if stream.tell() != len(data):  # Avro has no other sign of a wrong schema
            raise ValueError("bytes are left over")
        return record

    return parse
