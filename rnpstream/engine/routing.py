"""Splitting an encoded batch among shards, by a hash of each user's name.

The coordinator does this alone for every event, so it never handles the names one by one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch, gathered
from rnpstream.mining.compiled import lean_kernel
from rnpstream.model.texts import Utf8, utf8_of
from rnpstream.util.arrays import Ints, offsets_of


def split(batch: EncodedBatch, shards: int) -> list[EncodedBatch]:
    """Each shard's events, in the order in which they came. Its users travel as one block."""
    if shards == 1:
        return [batch]
    data, starts, ends = utf8_of(batch.users)
    if batch.owners is not None:
        starts, ends = starts[batch.owners], ends[batch.owners]
    homes = np.empty(len(starts), np.uint16)  # NumPy sorts 16 bits in linear time
    _find_homes(Utf8(data, starts, ends), shards, homes)

    def users(own: Ints) -> Utf8:
        lengths = ends[own] - starts[own]
        offsets = offsets_of(lengths)
        return Utf8(gathered(data, starts[own], lengths), offsets[:-1], offsets[1:])

    parts = batch._replace(owners=None).deal(homes, shards)
    return [part._replace(users=users(own)) for own, part in parts]


@lean_kernel
def _find_homes(names: Utf8, shards: int, homes: Any) -> None:
    """Each name's shard, by FNV-1a."""
    data, starts, ends = names
    for name in range(len(homes)):
        digest = 0x811C9DC5
        for at in range(np.uint64(starts[name]), np.uint64(ends[name])):
            digest = (digest ^ int(data[at])) * 0x01000193 & 0xFFFFFFFF
        # FNV's own bits follow the last byte too closely, so stir them once more.
        digest = (digest ^ digest >> 16) * 0x45D9F3B & 0xFFFFFFFF
        homes[name] = digest * shards >> 32
