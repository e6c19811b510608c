"""This module is what runs inside an actor.

Calls and answers cross as pickled bytes. Arrays that Ray unpacked itself would be read-only views
of its object store: Numba would compile each kernel again for them, and a shard that kept one would
pin the store's memory.
"""

from __future__ import annotations

import pickle
import threading
import time
from contextlib import suppress

from rnpstream.engine.shard import Shard
from rnpstream.mining import parallel
from rnpstream.model.options import Retention


def pack(value: object) -> bytes:
    return pickle.dumps(value, protocol=4)  # with 5, a read-only array would stay so


class Host:
    """Holds the shards of one share of the users, and runs calls on them.

    Each engine that uses the cluster keeps a shard here, under a key of its own.
    """

    def __init__(self, threads: int) -> None:
        parallel.threads = min(threads, parallel.threads)
        self._shards: dict[int, Shard] = {}
        self._caller: int | None = None

    def open(self, key: int, retention: Retention) -> None:
        self._shards[key] = Shard(retention)

    def call(self, key: int, request: bytes) -> bytes:
        self._caller = threading.get_ident()
        function, arguments = pickle.loads(request)
        return pack(function(self._shards[key], *arguments))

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
