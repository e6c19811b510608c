"""This module passes the server's questions to whoever can answer them, and keeps the answers.

It also bounds the time that such work may take from mining.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.pattern import Itemsets

# The dashboard has two shares, one for highlights and one for all else, so a tenth in all.
SHARE = 0.05
BURST_SECONDS = 15  # how long unused time is saved up
WAITING = 8
CACHED = 64
FRESH_SECONDS = 5

Value = TypeVar("Value")


class TimeShare:
    """An account of work done, which any thread may use.

    If work begins only when `rest` is zero, then over time it takes at most SHARE of the time.
    """

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self.now = now
        self._resting_until = now() - BURST_SECONDS
        self._lock = threading.Lock()

    @property
    def rest(self) -> float:
        """The seconds until more work may begin."""
        return max(0, self._resting_until - self.now())

    def spend(self, seconds: float) -> None:
        """Record work that has just ended."""
        with self._lock:
            earliest = self.now() - seconds - BURST_SECONDS
            self._resting_until = max(self._resting_until, earliest) + seconds / SHARE


class Question(NamedTuple):
    """What is asked about: a pattern, or none for the highlights, and the limits to count under."""

    pattern: Itemsets = ()
    limits: Limits = NO_LIMITS


@dataclass(frozen=True, slots=True)
class Answer(Generic[Value]):
    """A value, with the epoch that it is from and the time until which it need not be renewed."""

    value: Value
    epoch: int
    fresh_until: float


class Lookups(Generic[Value]):
    """A bounded queue of questions and a bounded cache of answers. Any thread may ask.

    One thread at a time answers, and `next_question` holds it to a share of the time.
    """

    def __init__(self, share: TimeShare, renewing: float = SHARE / 3, slow: float = 0.25) -> None:
        """Renewing one answer takes at most the part `renewing` of the time.

        The first answer that takes over `slow` seconds is charged only that. It may have compiled
        a kernel, which says nothing of the next one's cost.
        """
        self._share = share
        self._renewing = renewing
        self._cache: dict[Question, Answer[Value]] = {}
        self._waiting: dict[Question, Future[Answer[Value] | None]] = {}
        self._slow: float | None = slow
        self._lock = threading.Lock()

    def ask(self, question: Question, epoch: int) -> Future[Answer[Value] | None]:
        """Request an answer. An old one is given at once, while a new one is sought."""
        with self._lock:
            known = self._cache.get(question)
            stale = not known or (known.epoch != epoch and self._share.now() > known.fresh_until)
            if stale and question not in self._waiting and len(self._waiting) < WAITING:
                self._waiting[question] = Future()
                # Now one asker who gives up can't cancel it for the others.
                self._waiting[question].set_running_or_notify_cancel()
            if not known and question in self._waiting:
                return self._waiting[question]
        answer: Future[Answer[Value] | None] = Future()
        answer.set_result(known)
        return answer

    def next_question(self) -> Question | None:
        """Return the oldest open question, if the share of time allows work on it now."""
        if not self._waiting or self._share.rest:
            return None
        with self._lock:
            return next(iter(self._waiting))

    def finish(self, question: Question, value: Value | None, epoch: int, cost: float) -> None:
        """Give a question its answer, which took `cost` seconds, or None if the work failed."""
        if self._slow is not None and cost > self._slow:
            cost, self._slow = self._slow, None
        self._share.spend(cost)
        fresh_until = self._share.now() + max(FRESH_SECONDS, cost / self._renewing)
        answer = None if value is None else Answer(value, epoch, fresh_until)
        with self._lock:
            self._cache.pop(question, None)
            if answer:
                self._cache[question] = answer
            if len(self._cache) > CACHED:
                del self._cache[next(iter(self._cache))]
            self._waiting.pop(question).set_result(answer)

    def forget(self) -> None:
        with self._lock:
            self._cache.clear()
