"""Makes the ids of `--event-id @content`, each a digest of a whole record.

States hold these ids, so the digest of a record must never change.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.columns import Column, as_list, is_empty

_DIGEST_BYTES = 16


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


_canonical = msgspec.json.Encoder(enc_hook=_plain, order="sorted").encode


def digest(content: object) -> str:
    """Return the digest, in hex, of a value as JSON with sorted keys and no white space."""
    try:
        data = _canonical(content)
    except (TypeError, ValueError, RecursionError):  # only a frame can hold such a value
        data = ascii(content).encode()
    return blake2b(data, digest_size=_DIGEST_BYTES).hexdigest()


def row_digests(columns: Iterable[tuple[str, Column]]) -> list[str]:
    """Return the digest of each row of named columns. An empty cell counts as no cell."""
    counts: Counter[str] = Counter()
    cells: dict[str, list[Any]] = {}
    for name, column in columns:
        cells[name + "\0" * counts[name]] = list(map(_cell, as_list(column)))
        counts[name] += 1
    return [
        digest({name: cell for name, cell in zip(cells, row, strict=True) if cell is not None})
        for row in zip(*cells.values(), strict=True)
    ]


def _cell(value: object) -> object:
    """Return a single value as trimmed text, whichever type its column happens to have."""
    if isinstance(value, str):
        return value.strip().replace("\r\n", "\n") or None
    if isinstance(value, bytes):
        return _cell(value.decode(errors="backslashreplace"))
    if isinstance(value, dict | list | tuple | set | frozenset | np.ndarray):
        return value
    return None if is_empty(value) else str(value)
