"""How work is spread over cores.

Threads take numbered pieces as they become free. Fixed shares would leave cores idle, because a few
users hold most of the events.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir

from rnpstream.mining.compiled import address, lean_kernel, operation
from rnpstream.util.arrays import Ints

Result = TypeVar("Result")
Chunk = TypeVar("Chunk", bound=Sized)

_STEPS_A_THREAD = 100_000  # with less work than this, waking a thread costs more than it saves
_LEAST_OVERLAPPED = 20_000  # a shorter chunk is not worth a thread either

threads: int = numba.config.NUMBA_NUM_THREADS  # the usable cores, or that setting


def in_parallel(task: Callable[[Ints], Result], steps: int) -> list[Result]:
    """`task(taken)` on as many threads as about `steps` of work is worth.

    The task must go on calling `take(taken)` until no piece is left.
    """
    taken, worth = np.zeros(1, np.int64), min(threads, steps // _STEPS_A_THREAD)
    others = [_pool(os.getpid()).submit(task, taken) for _ in range(1, worth)]
    first = task(taken)
    # On a busy machine a thread may not even have begun, and by now there is nothing left for it.
    return [first] + [other.result() for other in others if not other.cancel()]


def overlapped(
    chunks: Iterable[Chunk], consume: Callable[[Chunk], object], size: Callable[[Chunk], int] = len
) -> None:
    """Consume the chunks in order, each on another thread while this one makes the next."""
    pending: Future[object] | None = None
    with ThreadPoolExecutor(1, "rnpstream-load") as pool:
        for chunk in chunks:
            if pending:
                pending.result()
            if threads > 1 and size(chunk) >= _LEAST_OVERLAPPED:
                pending = pool.submit(consume, chunk)
            else:
                consume(chunk)
    if pending:
        pending.result()


@lean_kernel
def take(taken: Ints) -> int:
    """The number of the next piece, from 0. No two threads get the same."""
    piece: int = _fetch_and_increment(taken)
    return piece


@operation(numba.int64(numba.int64[::1]))
def _fetch_and_increment(builder: Any, counter: Any) -> Any:
    number = ir.IntType(64)
    return builder.atomic_rmw("add", address(builder, counter, number(0)), number(1), "monotonic")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "rnpstream-count")
