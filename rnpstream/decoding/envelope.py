"""The fields that a Kafka record has besides its value: `@key` and `@timestamp`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from rnpstream.decoding.rows import Column, Instants

KEY, TIMESTAMP = "@key", "@timestamp"
# How the options reach fields of those names in the value itself.
HIDDEN = {f"value.{name}": name for name in (KEY, TIMESTAMP)}


def envelope_columns(
    keys: Sequence[bytes | None] | None, timestamps: Sequence[int] | None
) -> dict[str, Column]:
    """The columns of the keys and of the timestamps, which are in milliseconds."""
    columns: dict[str, Column] = {}
    if keys is not None:
        columns[KEY] = list(keys)
    if timestamps is not None:
        millis = np.array(timestamps, np.int64)
        millis[millis < 0] = np.iinfo(np.int64).min  # Kafka's "none", as NumPy's
        columns[TIMESTAMP] = millis.view("datetime64[ms]").view(Instants)
    return columns


def envelope_names(envelope: Collection[str], own: Collection[str]) -> list[str]:
    """The names that the envelope adds to a record's `own`."""
    hidden = HIDDEN if envelope and "value" not in own else ()
    return [*envelope, *hidden]


def key_texts(keys: Column) -> list[Any]:
    """The keys as text. One that is not printable text is spelled in hex, so all stay distinct."""
    return [_key_text(key) if key else None for key in keys]


def _key_text(key: bytes) -> str:
    try:
        text = key.decode().strip()
    except UnicodeDecodeError:
        text = ""
    is_text = text and (text.isprintable() or min(text) >= " ")
    return text if is_text else f"0x{key.hex()}"
