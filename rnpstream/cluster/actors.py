"""This module runs shards in Ray's actors, and waits for their answers or their loss.

Calls and answers cross as pickled bytes. Arrays that Ray unpacked itself would be read-only views
of its object store: Numba would compile each kernel again for them, and a shard that kept one would
pin the store's memory.

Import it only after `import_ray`, which gives Ray its settings.
"""

from __future__ import annotations

import logging
import pickle
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from rnpstream.cluster.options import Sharding, default_cpus
from rnpstream.engine.shard import Answer, Shard
from rnpstream.errors import RnpstreamError, ShardLostError
from rnpstream.mining import parallel
from rnpstream.model.options import Retention
from rnpstream.util.text import counted
from rnpstream.version import VERSION

log = logging.getLogger(__name__)

# Time is counted in completed polls, so a coordinator that was paused does not find a shard lost.
_POLL = 0.25  # seconds
_LEAST_WORK = 0.001  # CPU seconds; a thread that only waits for the GIL or a lock uses less
_START_SECONDS = 120  # at least, to be placed and to import the engine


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
        requests = {same: _pack((function, own)) for same, own in distinct.items()}
        answers = self._actors.ask("call", [(self._key, requests[id(own)]) for own in arguments])
        return list(map(pickle.loads, answers))

    def close(self) -> None:
        self._actors.tell("close", self._key)


class ShardHost:
    """What runs inside an actor: it holds the shards of one share of the users.

    Each engine that uses the cluster keeps a shard here, under a key of its own.
    """

    def __init__(self, threads: int) -> None:
        parallel.threads = min(threads, parallel.threads)
        self._shards: dict[int, Shard] = {}
        self._caller: int | None = None

    def greet(self) -> tuple[str, str]:
        """Return the version of rnpstream on the actor's node, and the node's id."""
        return VERSION, ray.get_runtime_context().get_node_id()

    def open(self, key: int, retention: Retention) -> None:
        self._shards[key] = Shard(retention)

    def call(self, key: int, request: bytes) -> bytes:
        self._caller = threading.get_ident()
        function, arguments = pickle.loads(request)
        return _pack(function(self._shards[key], *arguments))

    def close(self, key: int) -> None:
        del self._shards[key]

    def heartbeat(self) -> float:
        """Return the CPU seconds spent on calls. Another thread answers this, even during one."""
        if not hasattr(time, "pthread_getcpuclockid"):
            return time.process_time()  # which also rises while Ray idles
        counting = [t.ident for t in threading.enumerate() if t.name.startswith("rnpstream")]
        seconds = 0.0
        for thread in filter(None, [self._caller, *counting]):
            with suppress(OSError):
                seconds += time.clock_gettime(time.pthread_getcpuclockid(thread))
        return seconds


# A restarted actor would come back empty, and a retried call could apply its events twice.
# As a decorator this would hide the class, and nodes would be sent this process's code and VERSION.
_RemoteHost: Any = ray.remote(
    max_restarts=0, max_task_retries=0, concurrency_groups={"heartbeat": 1}
)(ShardHost)


class Actors:
    """The actors of one run, which are called together.

    If one is lost or a call fails, all are killed, because the others' sequences are then of no
    use. `loss` says why, and each later `ask` raises ShardLostError.
    """

    def __init__(self, sharding: Sharding) -> None:
        self.loss: str | None = None
        self._sharding = sharding
        self._handles: list[Any] = []
        try:
            self._start()
        except BaseException:
            self.kill("The shards did not start")
            raise

    def ask(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method of `ShardHost` on all actors at once, and return every answer or raise."""
        if self.loss:
            raise ShardLostError(self.loss)
        try:
            calls = zip(self._handles, arguments, strict=True)
            return self._gather([getattr(actor, method).remote(*own) for actor, own in calls])
        except ShardLostError as loss:
            self.kill(str(loss))
            raise
        except BaseException:  # some shards have taken the call, and some may not have
            self.kill("A call to the shards was interrupted")
            raise

    def tell(self, method: str, *arguments: object) -> None:
        """Make the same call on all actors, and do not wait for it to end."""
        for actor in self._handles:
            getattr(actor, method).remote(*arguments)

    def kill(self, reason: str) -> None:
        self.loss = reason
        self._drop()

    def _drop(self) -> None:
        while self._handles:
            ray.kill(self._handles.pop())

    def _start(self) -> None:
        """Start the actors, and again if a node that joins or dies changes how many CPUs fit."""
        count, cpus, greetings = self._sharding.shards, None, []
        timeout = max(self._sharding.timeout, _START_SECONDS)
        for poll in range(int(timeout / _POLL)):
            if cpus != (cpus := self._sharding.cpus or default_cpus(count, _node_cpus())):
                self._drop()
                kind = _RemoteHost.options(num_cpus=cpus, scheduling_strategy="SPREAD")
                self._handles = [kind.remote(max(1, int(cpus))) for _ in range(count)]
                greetings = [actor.greet.remote() for actor in self._handles]
            if not ray.wait(greetings, num_returns=count, timeout=_POLL)[1]:
                self._check([_answer(shard, ref) for shard, ref in enumerate(greetings)], cpus)
                return
            if poll == 10 / _POLL:
                log.info("Waiting for Ray to start %s.", self._wanted(cpus))
        raise RnpstreamError(
            f"Ray has not started {self._wanted(cpus)} within {timeout:g} s. "
            f"Its nodes have {sum(_node_cpus()):g} CPUs, which other jobs may be using"
        )

    def _wanted(self, cpus: float | None) -> str:
        unit = "CPU" if cpus == 1 else "CPUs"
        return f"{counted(self._sharding.shards, 'shard')} of {cpus:g} {unit}"

    def _check(self, greetings: Sequence[tuple[str, str]], cpus: float) -> None:
        versions, nodes = zip(*greetings, strict=True)
        if other := set(versions) - {VERSION}:
            raise RnpstreamError(f"a node has rnpstream {min(other)}, and this is {VERSION}")
        shards, places = counted(len(nodes), "shard"), counted(len(set(nodes)), "node")
        log.info("Started %s on %s.", shards, places)
        if cpus < 1:
            log.warning("Ray's nodes have too few CPUs, so each shard has %.2g of one.", cpus)

    def _gather(self, refs: list[Any]) -> list[Any]:
        answers, waiting = {}, {ref: shard for shard, ref in enumerate(refs)}
        heartbeats = [_Heartbeat(actor) for actor in self._handles]
        while waiting:
            done, _ = ray.wait(list(waiting), num_returns=len(waiting), timeout=_POLL)
            for ref in done:
                shard = waiting.pop(ref)
                answers[shard] = _answer(shard, ref)
            for shard in waiting.values():
                if heartbeats[shard].stalled_for() >= self._sharding.timeout:
                    raise ShardLostError(
                        f"Shard {shard} hangs: it has shown no sign of work for "
                        f"{self._sharding.timeout:g} s (--shard-timeout)"
                    )
        return [answers[shard] for shard in range(len(refs))]


class _Heartbeat:
    """Tells a slow shard from a hung one: a slow one answers, and has used more CPU time."""

    def __init__(self, actor: Any) -> None:
        self._actor = actor
        self._asked: Any = None
        self._worked = self._stalled = 0.0

    def stalled_for(self) -> float:
        """Return the seconds since the last sign of work. Call it once in each poll."""
        self._stalled += _POLL
        if self._asked is not None:
            if not ray.wait([self._asked], timeout=0)[0]:
                return self._stalled
            try:
                worked = ray.get(self._asked)
            except RayError:  # the call itself will say why
                worked = self._worked
            if worked > self._worked + _LEAST_WORK:
                self._worked, self._stalled = worked, 0.0
        self._asked = self._actor.heartbeat.options(concurrency_group="heartbeat").remote()
        return self._stalled


def _node_cpus() -> list[float]:
    alive = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    if ray.get_runtime_context().get_node_id() not in alive:
        raise RnpstreamError("Ray's node on this machine has died, and must be started again")
    return [resources.get("CPU", 0) for resources in alive.values()]


def _answer(shard: int, ref: Any) -> Any:
    try:
        return ray.get(ref)
    except RayTaskError as error:
        raise error.cause from error  # as a shard in this process would
    except RayError as error:
        log.debug("Shard %d: %s", shard, error)
        raise ShardLostError(f"Shard {shard} is lost: {_cause(error)}") from error


def _cause(error: RayError) -> str:
    """Pick the cause out of Ray's long message. `--log-level debug` shows all of it."""
    text = str(error)
    if missing := re.search(r"No module named '[\w.]+'", text):
        return f"its node has {missing[0].replace('No', 'no', 1)}. Install rnpstream on every node"
    found = re.search(r"(?:dead because|unavailable:) (.+?)\.(?:\s|$)", text)
    return found[1] if found else text.strip().splitlines()[0].rstrip(".")


def _pack(value: object) -> bytes:
    return pickle.dumps(value, protocol=4)  # with 5, a read-only array would stay so
