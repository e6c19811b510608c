"""Finds the list of records in a *wrapper*, which is a JSON object such as `{"Records": [...]}`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from rnpstream.decoding.options import Reading
from rnpstream.decoding.record_limits import MAX_RECORD_BYTES
from rnpstream.decoding.selection import Selection
from rnpstream.sources.formats.jsoncuts import JsonScanner, ValueCut, key_before

_SLOT = re.compile(r"\{([^{}]+)\}")
_OBJECT_FOLLOWS = re.compile(rb"\s*\{")
_KEYS = re.compile(r'"([^"\\]{1,200})"\s*:')
_LOOKED_AT = 1000  # brackets


def has_large_object(blocks: Iterable[bytes]) -> bool:
    """Say whether any outermost object in the bytes that have come is too large for a record."""
    cut, size = ValueCut(in_array=False), 0
    for block in takewhile(bool, blocks):
        sizes = list(map(len, cut(block)))
        sizes[0] += size
        if max(sizes) > MAX_RECORD_BYTES:
            return True
        size = sizes[-1]
    return False


def walked_path(reading: Reading) -> tuple[str, ...] | None:
    """Return the keys that lead to the list which all the options' fields walk, if there is one."""
    named = [
        reading.user or "user",
        *filter(None, [reading.time, reading.tie_break]),
        *(reading.items or ["item"]),
    ]
    paths = [
        path.strip()
        for field in named
        for slot in _SLOT.findall(field) or [field]
        for path in slot.split("|")
    ]
    # A field that --extract makes lies where its source does.
    patterns = " ".join(reading.extract)
    paths += [*reading.where, *reading.by, *reading.extract]
    names = [re.split("[=!<>~]", path)[0].strip() for path in paths]
    lists = {
        name.partition("[]")[0] if "[]" in name else ""
        for name in names
        if f"<{name}>" not in patterns
    }
    return tuple(only.split(".")) if len(lists) == 1 and (only := lists.pop()) else None


def likely_path(opening: bytes, reading: Reading) -> tuple[str, ...] | None:
    """Return the keys of the first list of objects, if the options name nothing in or beside it.

    Reading its elements then gives no events, but lets the error list the fields.
    """
    places, symbols, depths = JsonScanner().scan(opening)
    opens = np.column_stack([places, symbols, depths])[np.isin(symbols, list(b"[{"))]
    keys: list[str | None] = []
    for place, symbol, depth in opens[1:_LOOKED_AT].tolist():
        keys[max(0, depth - 2) :] = [key_before(opening, place)]
        if symbol == ord("[") and all(keys) and _OBJECT_FOLLOWS.match(opening, place + 1):
            beside = _KEYS.findall(opening[:place].decode(errors="replace"))
            named = Selection.of(reading, beside).columns
            return tuple(filter(None, keys)) if set(named).isdisjoint(beside) else None
    return None
