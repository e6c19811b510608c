"""Lines or Kafka values on their way to a codec, with Kafka's `@key` and `@timestamp`."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from rnpstream.decoding.batch import Rejection, kept_raw
from rnpstream.decoding.blocks import Block
from rnpstream.decoding.codecs.base import TOMBSTONE, Codec
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.fields import RECORD
from rnpstream.decoding.rows import Column, Instants

KEY, TIMESTAMP = "@key", "@timestamp"
# How the options reach fields of those names in the value itself.
_HIDDEN = {f"value.{name}": name for name in (KEY, TIMESTAMP)}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # those that no text has


class Unparsed:
    """Consecutive records of one stream as bytes. Any stretch of them can be made a table.

    The *envelope* is the columns that Kafka adds. A value of None is a tombstone.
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
        self.envelope: dict[str, Column] = {} if keys is None else {KEY: list(keys)}
        if timestamps is not None:
            millis = np.array(timestamps, np.int64)
            millis[millis < 0] = np.iinfo(np.int64).min  # Kafka's "none", as NumPy's
            self.envelope[TIMESTAMP] = millis.view("datetime64[ms]").view(Instants)

    def reject(self, index: int, cause: str) -> Rejection:
        return Rejection(self._place(index), cause, kept_raw(self._values[index] or b""))

    def table(self, start: int, end: int, wanted: list[str], whole: bool, hex_keys: bool) -> Table:
        """The wanted columns of some of the records. `whole` is as for `Codec.table`."""
        own = [_HIDDEN.get(name, name) for name in wanted if name not in self.envelope]
        table = self._codec.table(
            self.records[start:end], own, lambda n, cause: self.reject(start + n, cause), whole
        )
        columns = dict(table.columns)
        columns |= {name: columns[key] for name, key in _HIDDEN.items() if key in columns}
        columns |= {name: each[start:end] for name, each in self.envelope.items() if name in wanted}
        if KEY in self.envelope and KEY in wanted:
            columns[KEY] = [_key_text(key, hex_keys) if key else None for key in columns[KEY]]
            table.short = False
        if self._stream and RECORD in wanted:  # a count would not survive a rereading
            columns[RECORD] = list(map(self._place, range(start, end)))
        table.columns, table.stream = columns, self._stream
        table.skips |= {n - start: "tombstone" for n in self._tombstones if start <= n < end}
        return table


def envelope_names(envelope: Collection[str], own: Collection[str]) -> list[str]:
    """The names that the envelope adds to a record's `own`."""
    hidden = _HIDDEN if envelope and "value" not in own else ()
    return [*envelope, *hidden]


def _key_text(key: bytes, in_hex: bool) -> str:
    """A key that is not text is spelled in hex, so that all stay distinct.

    Without `in_hex`, that is done only where decoding or trimming would lose something.
    """
    try:
        text = key.decode()
    except UnicodeDecodeError:
        text = ""
    trimmed, is_binary = text.strip(), not text.isprintable() and _CONTROL.search(text)
    is_kept = trimmed and not (is_binary and (in_hex or trimmed != text))
    return trimmed if is_kept else f"0x{key.hex()}"
