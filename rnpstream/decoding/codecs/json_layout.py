"""JSON lines that differ only in their values, as those that one program writes mostly do.

A regular expression proves that lines have the layout of an example. Each value then lies at a
fixed distance from two of its line's quotes, so its column can be cut out without parsing. That
takes a third of the time of pyarrow's parser, which reads all other lines.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import count
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.blocks import literal, matching
from rnpstream.decoding.record_limits import MAX_NESTING
from rnpstream.util.arrays import Bools, Ints, offsets_of
from rnpstream.util.arrow import binary_array, to_arrow

LEAST_FITTING = 0.5  # the share of the lines that makes a layout worth its test

# Escaped surrogates are left out, since parsers differ on lone ones.
UNICODE_ESCAPE = r"\\u(?:[0-9a-cA-CefEF][0-9a-fA-F]|[dD][0-7])[0-9a-fA-F]{2}"
BARE_VALUE = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?|true|false|null"

_KEY_OR_VALUE = re.compile(r'(?P<key>"[^"]*"\s*:)|"(?P<text>[^"]*)"|(?P<bare>[-+.\w]+)')
_MOST_VALUES = 200  # in a regular expression
# What stands between a string's quotes holds no quote, so all lines have equally many.
_UNREAD = {"text": rf'(?:[^"\\\x00-\x1f]|\\[\\/bfnrt]|{UNICODE_ESCAPE})*', "bare": BARE_VALUE}
_READ = {("text", "string"): r'[^"\\\x00-\x1f]*', ("bare", "int64"): "-?(?:0|[1-9][0-9]{0,17})"}


class JsonLayout:
    """The layout of an example: the texts around its values, and which values a schema wants."""

    def __init__(self, example: bytes, schema: Any) -> None:
        """Raises ValueError unless the example is an object whose wanted values can be cut out."""
        line = example.decode()
        values = [found for found in _KEY_OR_VALUE.finditer(line) if found.lastgroup != "key"]
        if "\\" in line or len(values) > _MOST_VALUES or sum(map(line.count, "[{")) > MAX_NESTING:
            raise ValueError("the example is not a simple one")
        msgspec.json.decode(line, type=dict)
        self._kinds = [str(found.lastgroup) for found in values]
        edges = [0, *(edge for found in values for edge in found.span(found.lastgroup or 0)), None]
        self._around = [line[edges[at] : edges[at + 1]] for at in range(0, len(edges), 2)]
        self._schema, self._patterns = schema, [_UNREAD[kind] for kind in self._kinds]

        # With its number in the place of each value, a parser tells under which keys that lies.
        numbers = count()
        numbered = _KEY_OR_VALUE.sub(lambda found: found["key"] or str(next(numbers)), line)
        self._numbers: dict[str, Any] = msgspec.json.decode(numbered)
        self._claim(schema, self._numbers)
        pairs = zip(self._around, [*self._patterns, r"\r?\n"], strict=True)
        self._line = "".join(f"{literal(text)}(?:{pattern})" for text, pattern in pairs)

    @staticmethod
    def of(sample: Sequence[bytes], schema: Any) -> JsonLayout | None:
        """The layout of one of a few lines of the sample, if most of the sample has it."""
        ended = [line + b"\n" for line in sample]
        lines = binary_array(b"".join(ended), offsets_of(np.array(list(map(len, ended)), np.int64)))
        for example in sample[:: 1 + len(sample) // 4]:
            try:
                layout = JsonLayout(example, schema)
            except (ValueError, msgspec.DecodeError):
                continue
            if layout.fitting(lines).mean() >= LEAST_FITTING:
                return layout
        return None

    def fitting(self, lines: Any) -> Bools:
        """Which lines have the layout. It is quicker to ask that of all at once first."""
        offsets, data = _parts(lines)
        if matching(binary_array(data, offsets[[0, -1]]), rf"^(?:{self._line})*\z")[0]:
            return np.ones(len(lines), np.bool_)
        return matching(lines, rf"^{self._line}\z")

    def columns(self, lines: Any) -> dict[str, Any]:
        """The schema's columns, of lines in UTF-8 that all have the layout."""
        offsets, data = _parts(lines)
        text = np.frombuffer(data, np.uint8, offsets[-1])
        quotes = np.flatnonzero(text == ord('"')).reshape(len(lines), -1)
        ends = offsets[1:] - 1 - (text[offsets[1:] - 2] == ord("\r"))

        return {
            field.name: self._column(field.type, self._numbers.get(field.name), data, quotes, ends)
            for field in self._schema
        }

    def _column(self, kind: Any, number: Any, data: Any, quotes: Ints, line_ends: Ints) -> Any:
        import pyarrow as pa

        if number is None:
            return pa.nulls(len(quotes), kind)
        if isinstance(number, dict):
            inner = [
                self._column(f.type, number.get(f.name), data, quotes, line_ends) for f in kind
            ]
            return pa.StructArray.from_arrays(inner, fields=list(kind))
        spans = self._spans(number, quotes, line_ends).ravel()
        values = binary_array(data, spans).take(to_arrow(np.arange(0, len(spans), 2)))
        return values.view(pa.large_string()).cast(kind)

    def _claim(self, fields: Any, numbers: dict[str, Any]) -> None:
        """Hold the wanted values to the narrower patterns of their types."""
        for field in (field for field in fields if field.name in numbers):
            number, kind = numbers[field.name], str(field.type)
            if isinstance(number, dict) and kind.startswith("struct"):
                self._claim(field.type, number)
            elif isinstance(number, int) and (self._kinds[number], kind) in _READ:
                self._patterns[number] = _READ[self._kinds[number], kind]
            else:
                raise ValueError("a wanted value is neither a text nor a whole number")

    def _spans(self, number: int, quotes: Ints, line_ends: Ints) -> Ints:
        """Where a value starts and ends in each line. Its key's quote comes before it."""
        before, after = (text.encode() for text in self._around[number : number + 2])
        quote = sum(text.count('"') for text in self._around[: number + 1])
        spans = np.empty((len(quotes), 2), np.int64)
        spans[:, 0] = quotes[:, quote - 1] + len(before) - before.rindex(b'"')
        spans[:, 1] = (
            quotes[:, quote] - after.index(b'"') if b'"' in after else line_ends - len(after)
        )
        return spans


def _parts(lines: Any) -> tuple[Ints, Any]:
    """The offsets and the bytes of lines that begin at the start of their buffers."""
    _, offsets, data = lines.buffers()
    return np.frombuffer(offsets, np.int64, len(lines) + 1), data
