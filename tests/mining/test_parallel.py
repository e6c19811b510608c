"""Threads share out the pieces of a job."""

import threading

import numpy as np
import pytest
from numba import njit

from rnpstream.mining import parallel
from rnpstream.mining.parallel import in_parallel, overlapped, take

PLENTY = 10**9  # steps


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(parallel, "threads", 2)


@njit(nogil=True)
def mark_pieces(taken, count):
    marks, piece = np.zeros(count, np.int8), take(taken)
    while piece < count:
        marks[piece] += 1
        piece = take(taken)
    return marks


def test_racing_threads_get_each_piece_once():
    together = threading.Barrier(2, timeout=60)

    def task(taken):
        together.wait()
        return mark_pieces(taken, 5_000_000)

    mark_pieces(np.zeros(1, np.int64), 1)  # compiled before the race
    ours, theirs = in_parallel(task, PLENTY)
    assert (ours + theirs == 1).all()


def test_a_small_job_stays_on_the_calling_thread():
    assert in_parallel(lambda _: threading.get_ident(), 10) == [threading.get_ident()]


def test_a_failure_on_another_thread_reaches_the_caller():
    together, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def task(_):
        together.wait()
        if threading.get_ident() != caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        in_parallel(task, PLENTY)


def test_overlapped_chunks_are_consumed_in_order_and_large_ones_elsewhere():
    sizes, seen = [10**6, 3, 10**5, 10**6], []
    overlapped(map(range, sizes), lambda chunk: seen.append((len(chunk), threading.get_ident())))
    assert [size for size, _ in seen] == sizes
    assert [size for size, thread in seen if thread == threading.get_ident()] == [3]


@pytest.mark.parametrize("sizes", [[10**6], [10**6, 3]])
def test_an_overlapped_failure_is_raised(sizes):
    with pytest.raises(ZeroDivisionError):
        overlapped(map(range, sizes), lambda chunk: 1 / (len(chunk) - 10**6))
