"""This module implements the engine's `Shards` on a Ray cluster."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import count
from typing import TYPE_CHECKING, Any

from rnpstream.cluster.connection import connected
from rnpstream.cluster.host import pack
from rnpstream.cluster.options import Sharding
from rnpstream.engine.shards import Answer
from rnpstream.model.options import Retention

if TYPE_CHECKING:
    from rnpstream.cluster.actors import Actors


class RayShards:
    """One shard in each actor. A call returns every shard's answer in order, or it raises."""

    def __init__(self, actors: Actors, size: int, key: int, retention: Retention) -> None:
        self._actors, self._size, self._key = actors, size, key
        actors.ask("open", [(key, retention)] * size)

    def __len__(self) -> int:
        return self._size

    def call(
        self, function: Callable[..., Answer], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Answer]:
        distinct = {id(own): own for own in arguments}  # most calls are the same for all shards
        requests = {same: pack((function, own)) for same, own in distinct.items()}
        answers = self._actors.ask("call", [(self._key, requests[id(own)]) for own in arguments])
        return list(map(pickle.loads, answers))

    def close(self) -> None:
        self._actors.tell("close", self._key)


class Cluster:
    """The connection to Ray, whose `open` method is an `OpenShards`.

    It connects when it is first used, and starts new actors if the earlier ones were lost.
    """

    def __init__(self, sharding: Sharding) -> None:
        self._sharding = sharding
        self._connection: ExitStack | None = None
        self._actors: Actors | None = None
        self._keys = count()

    def open(self, retention: Retention) -> RayShards:
        if self._connection is None:
            connection = ExitStack()
            connection.enter_context(connected(self._sharding))
            self._connection = connection
        from rnpstream.cluster.actors import Actors  # only now has Ray been given its settings

        if self._actors is None or self._actors.loss:
            self._actors = Actors(self._sharding)
        return RayShards(self._actors, self._sharding.shards, next(self._keys), retention)

    def close(self) -> None:
        if self._connection:
            with self._connection:
                if self._actors:
                    self._actors.kill("The shards are closed")
