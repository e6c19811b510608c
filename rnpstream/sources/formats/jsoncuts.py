"""Cuts JSON into its records without parsing them, wherever the blocks of its bytes end."""

from __future__ import annotations

import json
import re
from itertools import pairwise

import numpy as np

from rnpstream.util.arrays import Ints

_PUNCTUATION = bytes(byte in b'"[]{},' for byte in range(256))
_STEPS = np.zeros(256, np.int64)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_KEY_BYTES = 512  # how far before its value a key may start
_KEY = re.compile(rb'"((?:[^"\\]|\\.)*+)"\s*:\s*$')
_ARRAY, _OBJECT, _OBJECT_END, _COMMA = b"[{},"


class JsonScanner:
    """Finds the brackets and commas that lie outside strings, in one block after another."""

    def __init__(self, depth: int = 0) -> None:
        self.depth = depth
        self._in_string = self._escaped = False

    def scan(self, block: bytes) -> tuple[Ints, Ints, Ints]:
        """Return their places, the symbols themselves, and the depth after each."""
        bare = (b"_" + block[1:] if self._escaped else block).replace(b"\\\\", b"__")
        self._escaped = bare.endswith(b"\\")
        bare = bare.replace(b'\\"', b"__")
        places = np.flatnonzero(np.frombuffer(bare.translate(_PUNCTUATION), np.bool_))
        symbols = np.frombuffer(bare, np.uint8)[places]
        quotes = symbols == ord('"')
        outside = ~quotes & (np.logical_xor.accumulate(quotes) == self._in_string)
        self._in_string ^= bool(quotes.sum() % 2)
        places, symbols = places[outside], symbols[outside]
        depths = self.depth + _STEPS[symbols].cumsum()
        depths -= np.minimum.accumulate(np.minimum(depths, 0))  # a stray bracket closes nothing
        self.depth = int(depths[-1]) if len(depths) else self.depth
        return places, symbols, depths


class ValueCut(JsonScanner):
    """Cuts after an outermost array's brackets and commas, and after an outermost object."""

    def __init__(self, in_array: bool) -> None:
        super().__init__(int(in_array))
        self._in_array = in_array

    def __call__(self, block: bytes) -> list[bytes]:
        places, symbols, depths = self.scan(block)
        if not len(symbols):
            return [block]
        opens = (depths == 1) & (_STEPS[symbols] == 1)
        in_array = np.append(self._in_array, symbols[opens] == _ARRAY)[opens.cumsum()]
        ends = (depths == 0) | (in_array & (depths == 1) & (opens | (symbols == _COMMA)))
        self._in_array = bool(in_array[-1] and depths[-1])
        ends &= (depths > 0) | (symbols != _COMMA)
        return _parts(block, (places[ends] + 1).tolist())


class ElementCut(JsonScanner):
    """Cuts after the brackets and commas of the array at `path` in each outermost object.

    It also cuts after that object. So a segment is an element exactly if the one before it ends
    with `[` or a comma. `before` is the end of whatever was cut before the first block.
    """

    def __init__(self, path: tuple[str, ...], before: bytes) -> None:
        self._inside = opens_element(before)
        within = self._inside or before.endswith(b"]")
        super().__init__(len(path) + self._inside if within else 0)
        self._path: list[str | None] = [key.casefold() for key in path]
        self._keys = list(self._path) if within else []  # of the values that are open
        self._before = b""

    def __call__(self, block: bytes) -> list[bytes]:
        places, symbols, depths = self.scan(block)
        level, text, cuts = len(self._path) + 1, self._before + block, []
        near = depths + (_STEPS[symbols] < 0) <= level
        for place, symbol, depth in np.column_stack([places, symbols, depths])[near].tolist():
            if self._inside:
                self._inside = symbol == _COMMA
                cuts += [place + 1] if symbol != _OBJECT_END else []
            elif depth == 0 and symbol == _OBJECT_END:
                cuts.append(place + 1)
            elif symbol in (_ARRAY, _OBJECT) and depth > 1:
                key = key_before(text, len(self._before) + place)
                self._keys[depth - 2 :] = [key and key.casefold()]
                if symbol == _ARRAY and self._keys == self._path:
                    self._inside = True
                    cuts.append(place + 1)
        self._before = text[-_KEY_BYTES:]
        return _parts(block, cuts)


def opens_element(before: bytes) -> bool:
    """Say whether an array's element starts after the segment that ends so."""
    return before.endswith((b"[", b","))


def key_before(text: bytes, place: int) -> str | None:
    """Return the key of the value that starts at this place, if it is an object's."""
    match = _KEY.search(text, max(0, place - _KEY_BYTES), place)
    try:
        return match and str(json.loads(b'"%s"' % match[1]))
    except ValueError:
        return None


def _parts(block: bytes, cuts: list[int]) -> list[bytes]:
    return [block[start:end] for start, end in pairwise([0, *cuts, len(block)])]
