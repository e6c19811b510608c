"""This module decides how many CPUs each shard reserves."""

from __future__ import annotations

import math
from collections.abc import Sequence


def cpus_each(shards: int, nodes: Sequence[float]) -> float:
    """Return 1, or the largest share of a CPU with which all shards fit on nodes of these CPUs."""
    shares = sorted((cpus / held for cpus in nodes for held in range(1, shards + 1)), reverse=True)
    if not any(shares):
        return 1  # no worker has come yet
    return min(1, math.floor(shares[shards - 1] * 1000) / 1000)  # Ray counts in fixed point
