"""The seam between the coordinator and its shards, wherever those run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from rnpstream.engine.shard import Shard
from rnpstream.model.options import Retention

Answer = TypeVar("Answer")
Arguments = ParamSpec("Arguments")


class Shards(Protocol):
    """The shards of one engine. A call runs on all of them, wherever they are."""

    def __len__(self) -> int: ...

    def call(
        self, function: Callable[..., Answer], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Answer]:
        """`function(shard, *its arguments)` on all shards at once: every answer, or an error."""

    def close(self) -> None: ...


OpenShards = Callable[[Retention], Shards]


class LocalShards:
    """Shards in this process. One is enough, because it counts on every core."""

    def __init__(self, retention: Retention, count: int = 1) -> None:
        self._shards = [Shard(retention) for _ in range(count)]

    def __len__(self) -> int:
        return len(self._shards)

    def call(
        self, function: Callable[..., Answer], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Answer]:
        return [function(shard, *own) for shard, own in zip(self._shards, arguments, strict=True)]

    def close(self) -> None:
        self._shards.clear()


def ask_all(
    shards: Shards,
    function: Callable[Concatenate[Shard, Arguments], Answer],
    *arguments: Arguments.args,
    **_: Arguments.kwargs,
) -> list[Answer]:
    """The same call on every shard. Its arguments go by position."""
    return shards.call(function, [arguments] * len(shards))
