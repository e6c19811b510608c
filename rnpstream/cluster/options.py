"""This module declares the options that spread users over a Ray cluster, and their defaults."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import Kind, option
from rnpstream.util.times import SECOND, duration

LOCAL = "local"

_MOST_SHARDS = 1024


def _address(text: str) -> str:
    found = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})", text, re.ASCII)
    if text != LOCAL and not (found and 0 < int(found[1]) < 65536):
        raise UsageError(f"{text!r} is not `{LOCAL}`, or HOST:PORT as `ray start --address` takes")
    return text


@dataclass(frozen=True, slots=True, kw_only=True)
class Sharding:
    """The options for shards on Ray. With no address there is one shard, in this process."""

    shards: int = option(kinds.COUNT, "Spread users over N Ray actors.", default=0)
    address: str = option(
        Kind("ADDRESS", _address),
        f"HOST:PORT of the Ray cluster's head, or `{LOCAL}` to start one on this machine.",
        default="",
        name="ray",
    )
    cpus: int | None = option(
        kinds.COUNT,
        "The CPUs and threads of each shard. Default: 1, or less if the cluster has too few.",
        name="shard_cpus",
    )
    timeout: float = option(  # in seconds
        Kind("D", lambda text: duration(text) / SECOND, "{:g}s".format),
        "A shard that is called and shows no sign of work for D is lost. Default: {default}.",
        default=60,
        name="shard_timeout",
    )

    def __post_init__(self) -> None:
        if not self.address and self.shards > 1:
            raise UsageError(f"--shards needs --ray ADDRESS, or --ray {LOCAL}")
        if self.address and not 1 <= self.shards <= _MOST_SHARDS:
            raise UsageError(f"--ray needs --shards N, from 1 to {_MOST_SHARDS}")
        if self.address and self.timeout < 1:
            raise UsageError("--shard-timeout must be at least 1s")


def default_cpus(shards: int, nodes: Sequence[float]) -> float:
    """Return 1, or the largest share of a CPU with which all shards fit on nodes of these CPUs."""
    shares = sorted((cpus / held for cpus in nodes for held in range(1, shards + 1)), reverse=True)
    if not any(shares):
        return 1  # no worker has come yet
    return min(1, math.floor(shares[shards - 1] * 1000) / 1000)  # Ray counts in fixed point
