"""Blocks of JSON objects, one on each line, parsed by pyarrow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.blocks import BlockParser, Found, literal, spread
from rnpstream.decoding.codecs.json_layout import (
    BARE_VALUE,
    LEAST_FITTING,
    UNICODE_ESCAPE,
    JsonLayout,
)
from rnpstream.decoding.fields import EACH, Capture, Path
from rnpstream.decoding.record_limits import MAX_NESTING
from rnpstream.util.arrays import Bools, Ints, offsets_of
from rnpstream.util.arrow import binary_array, numbers_of, to_arrow

_SPACE = r"[ \t]*"
_STRING = rf'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|{UNICODE_ESCAPE})*"'
_SCALAR = f"{_STRING}|{BARE_VALUE}"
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
    """An object in which lists and objects are nested at most so deep."""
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
        self._schema, self._layout = schema, JsonLayout.of(sample, schema)
        self.irregular = "|".join(_misfits(schema))

    @staticmethod
    def of(paths: Iterable[Path], sample: Sequence[bytes]) -> JsonBlockParser | None:
        """A parser of the types that the sample has. None if the paths or the types don't suit.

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
        """The lines that have the sample's layout are cut, and only the others are parsed."""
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
        """The lines with so many brackets that they may be nested too deeply."""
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
