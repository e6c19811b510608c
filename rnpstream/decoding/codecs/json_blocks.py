"""Reads blocks of JSON Lines into columns, in two ways that are quicker than `JsonCodec`.

Lines that one program writes mostly differ only in their values. A regular expression proves that
they have the *layout* of an example. Each value then lies at a fixed distance from two of its
line's quotes, so its column is cut out without parsing. pyarrow's parser reads the other lines.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, takewhile
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.blocks import BlockParser, Found, literal, matching, spread
from rnpstream.decoding.fields import EACH, Capture, Path
from rnpstream.decoding.result import MAX_NESTING
from rnpstream.util.arrays import Bools, Ints, offsets_of
from rnpstream.util.arrow import binary_array, numbers_of, to_arrow

LEAST_FITTING = 0.5  # the share of the lines that makes a layout worth its test

# Escaped surrogates are left out, since parsers differ on lone ones.
_UNICODE_ESCAPE = r"\\u(?:[0-9a-cA-CefEF][0-9a-fA-F]|[dD][0-7])[0-9a-fA-F]{2}"
_BARE_VALUE = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?|true|false|null"

_KEY_OR_VALUE = re.compile(r'(?P<key>"[^"]*"\s*:)|"(?P<text>[^"]*)"|(?P<bare>[-+.\w]+)')
_MOST_VALUES = 200  # in a regular expression
# What stands between a string's quotes holds no quote, so all lines have equally many.
_UNREAD = {"text": rf'(?:[^"\\\x00-\x1f]|\\[\\/bfnrt]|{_UNICODE_ESCAPE})*', "bare": _BARE_VALUE}
_READ = {("text", "string"): r'[^"\\\x00-\x1f]*', ("bare", "int64"): "-?(?:0|[1-9][0-9]{0,17})"}

_SPACE = r"[ \t]*"
_STRING = rf'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|{_UNICODE_ESCAPE})*"'
_SCALAR = f"{_STRING}|{_BARE_VALUE}"
# By type, what may not follow a key that should have it.
_MISFITS = {
    "string": r'[^"n \t]',
    "int64": r"[^-0-9n \t]|-?[0-9]+[.eE]|-?[0-9]{19}",
    "bool": r"[^tfn \t]",
    "list": rf'[^\[n \t]|\[(?:{_SPACE}{_STRING}{_SPACE},)*{_SPACE}[^"\] \t]',
    "struct": r"[^{n \t]",
}

Wanted = dict[str, "Wanted"]  # by key, the keys wanted under it; none if its own value is


def _object(depth: int) -> str:
    """Return the expression for an object in which lists and objects are nested at most so deep."""
    member = f"{_STRING}{_SPACE}:{_value(depth)}"
    return rf"\{{{_SPACE}(?:{member}(?:,{_SPACE}{member})*)?\}}"


def _value(depth: int) -> str:
    if not depth:
        return f"{_SPACE}(?:{_SCALAR}){_SPACE}"
    inner = _value(depth - 1)
    return (
        rf"{_SPACE}(?:{_SCALAR}|\[(?:{inner}(?:,{inner})*|{_SPACE})\]|{_object(depth - 1)}){_SPACE}"
    )


class JsonBlockParser(BlockParser):
    """Parses the wanted keys of objects in which each keeps to one type, or is null."""

    regular = rf"^{_object(2)}\r?\n\z"

    def __init__(self, schema: Any, sample: Sequence[bytes]) -> None:
        self._schema, self._layout = schema, _Layout.of(sample, schema)
        self.irregular = "|".join(_misfits(schema))

    @staticmethod
    def of(paths: Iterable[Path], sample: Sequence[bytes]) -> JsonBlockParser | None:
        """Return a parser of the sample's types, or None if the paths or the types don't suit.

        A decimal number does not, because it must stay as it was written.
        """
        import pyarrow as pa

        leaves = {tuple(takewhile(lambda key: type(key) is not Capture, path)) for path in paths}
        inner = {path[:cut] for path in leaves for cut in range(1, len(path))}
        if leaves & inner or any(EACH in path for path in leaves):
            return None
        wanted: Wanted = {}
        for first, *others in sorted(leaves):
            _want(wanted.setdefault(first, {}), others)
        objects = []
        for line in sample:
            with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
                objects.append(msgspec.json.decode(line))
        try:
            schema = pa.schema(_type_of(objects, wanted))
        except TypeError:
            return None
        return JsonBlockParser(schema, sample)

    def regular_columns(self, data: bytes, offsets: Ints, readable: Bools) -> Found:
        """Cut up the lines that have the sample's layout, and parse only the others."""
        import pyarrow as pa

        lines, layout = binary_array(data, offsets), self._layout
        if layout is None or (fitting := layout.fitting(lines) & readable).mean() < LEAST_FITTING:
            return super().regular_columns(data, offsets, readable)
        if fitting.all():
            return layout.columns(lines), fitting
        cut, others = layout.columns(lines.filter(to_arrow(fitting))), ~fitting
        rest_offsets = offsets_of(np.diff(offsets)[others])
        rest = lines.filter(to_arrow(others)).buffers()[2].to_pybytes()[: rest_offsets[-1]]
        parsed, regular = super().regular_columns(rest, rest_offsets, readable[others])
        if parsed is None:
            return spread(cut, fitting), fitting
        rows = to_arrow(np.where(fitting, fitting.cumsum(), fitting.sum() + others.cumsum()) - 1)
        fitting[others] = regular
        return {key: pa.concat_arrays([cut[key], parsed[key]]).take(rows) for key in cut}, fitting

    def needs_screening(self, data: bytes, offsets: Ints) -> Bools:
        """If each line starts and ends with a brace, no object can span two."""
        text = np.frombuffer(data, np.uint8)
        closing = offsets[1:] - 2
        closing -= text[closing] == ord("\r")
        unbraced: Bools = (text[offsets[:-1]] != ord("{")) | (text[closing] != ord("}"))
        # Each search is for one byte first, which is far quicker.
        accepted = b"\0", b"Inf", b"NaN", b"\\ud", b"\\uD"
        return unbraced | any(word[:1] in data and word in data for word in accepted)

    def read(self, buffer: Any) -> Any:
        import pyarrow as pa
        from pyarrow import json

        reading = json.ReadOptions(use_threads=False, block_size=len(buffer) + 1)
        parsing = json.ParseOptions(self._schema, unexpected_field_behavior="ignore")
        return json.read_json(pa.BufferReader(buffer), reading, parsing)

    def suspects(self, lines: Any, columns: Mapping[str, Any]) -> Bools:
        """Return the lines with so many brackets that they may be nested too deeply."""
        import pyarrow.compute as pc

        if numbers_of(pc.binary_length(lines), np.int64).max() <= 2 * MAX_NESTING:
            return super().suspects(lines, columns)
        brackets = sum(numbers_of(pc.count_substring(lines, each), np.int64) for each in "[{")
        return np.asarray(brackets > MAX_NESTING)


def _want(wanted: Wanted, keys: list[str]) -> None:
    """Several steps of a path may be one key that holds dots."""
    for cut in range(1, len(keys) + 1):
        _want(wanted.setdefault(".".join(keys[:cut]), {}), keys[cut:])


def _type_of(values: list[Any], wanted: Wanted) -> Any:
    import pyarrow as pa

    if wanted:
        objects = [value for value in values if isinstance(value, dict)]
        under = {key: [each.get(key) for each in objects] for key in wanted}
        return pa.struct([(key, _type_of(under[key], wanted[key])) for key in wanted])
    kinds = [type(value) for value in values if value is not None] or [str]
    types = {str: pa.string(), int: pa.int64(), bool: pa.bool_(), list: pa.list_(pa.string())}
    if (commonest := max(dict.fromkeys(kinds), key=kinds.count)) not in types:
        raise TypeError
    return types[commonest]


def _misfits(fields: Iterable[Any]) -> Iterator[str]:
    for field in fields:
        kind = str(field.type).partition("<")[0]
        yield f'"{literal(field.name)}"{_SPACE}:{_SPACE}(?:{_MISFITS[kind]})'
        if kind == "struct":
            yield from _misfits(field.type)


class _Layout:
    """The layout of an example: the texts around its values, and which values a schema wants."""

    def __init__(self, example: bytes, schema: Any) -> None:
        """Raise ValueError unless the example is an object whose wanted values can be cut out."""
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
    def of(sample: Sequence[bytes], schema: Any) -> _Layout | None:
        """Return the layout of one of a few lines of the sample, if most of the sample has it."""
        ended = [line + b"\n" for line in sample]
        lines = binary_array(b"".join(ended), offsets_of(np.array(list(map(len, ended)), np.int64)))
        for example in sample[:: 1 + len(sample) // 4]:
            try:
                layout = _Layout(example, schema)
            except (ValueError, msgspec.DecodeError):
                continue
            if layout.fitting(lines).mean() >= LEAST_FITTING:
                return layout
        return None

    def fitting(self, lines: Any) -> Bools:
        """Return which lines have the layout. It is quicker to ask that of all at once first."""
        offsets, data = _parts(lines)
        if matching(binary_array(data, offsets[[0, -1]]), rf"^(?:{self._line})*\z")[0]:
            return np.ones(len(lines), np.bool_)
        return matching(lines, rf"^{self._line}\z")

    def columns(self, lines: Any) -> dict[str, Any]:
        """Return the schema's columns, of lines in UTF-8 that all have the layout."""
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
        """Return where a value starts and ends in each line. Its key's quote comes before it."""
        before, after = (text.encode() for text in self._around[number : number + 2])
        quote = sum(text.count('"') for text in self._around[: number + 1])
        spans = np.empty((len(quotes), 2), np.int64)
        spans[:, 0] = quotes[:, quote - 1] + len(before) - before.rindex(b'"')
        spans[:, 1] = (
            quotes[:, quote] - after.index(b'"') if b'"' in after else line_ends - len(after)
        )
        return spans


def _parts(lines: Any) -> tuple[Ints, Any]:
    """Return the offsets and the bytes of lines that begin at the start of their buffers."""
    _, offsets, data = lines.buffers()
    return np.frombuffer(offsets, np.int64, len(lines) + 1), data
