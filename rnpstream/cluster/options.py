"""How to spread users over a Ray cluster."""

from __future__ import annotations

from dataclasses import dataclass

LOCAL = "local"
DEFAULT_TIMEOUT = 60


@dataclass(frozen=True, slots=True)
class Sharding:
    address: str  # HOST:PORT of the cluster's head, or LOCAL
    shards: int
    cpus: int | None = None  # of each shard; None is one, or less where the cluster has too few
    timeout: float = DEFAULT_TIMEOUT  # seconds for which a shard may show no sign of work
