"""This module posts JSON to a receiver that may be slow, down or gone."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Literal

import msgspec
from tenacity import (
    RetryCallState,
    Retrying,
    retry_if_exception,
    stop_after_attempt,
    stop_never,
    wait_exponential,
)

from rnpstream.util.http import HttpClient, is_transient
from rnpstream.util.secrets import SecretUrl

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RetryPolicy:
    """How long a sender waits, in seconds, how often it tries, and how many alerts it holds."""

    timeout: float = 10
    attempts: int | None = 8  # None is no end. A webhook never gives up, whatever this says.
    first_pause: float = 1  # doubles after each attempt
    longest_pause: float = 60
    longest_retry_after: float = 3600
    queue: int = 1000
    resend: float = 30
    closing: float = 3


@dataclass(slots=True)
class Deliveries:
    """The counts of a sender's accepted requests, failed attempts and dropped alerts."""

    sent: int = 0  # requests accepted
    failed: int = 0  # attempts
    dropped: int = 0  # alerts given up on


class _PostError(Exception):
    """A failed attempt. Its text repeats neither the URL nor anything that the receiver wrote."""

    def __init__(self, cause: str, transient: bool = True, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.transient = transient
        self.retry_after = retry_after


# "refused" is final. What is "unsent" was no longer wanted, or could be tried again.
PostResult = Literal["sent", "refused", "unsent"]


class Poster:
    """Posts JSON to one URL from one thread, with a time-out and retries.

    It never tries again sooner than a `Retry-After` header asks, unless it is closing. It follows
    no redirect, which would turn the POST into a GET and count a lost record as delivered.
    """

    def __init__(self, url: SecretUrl, policy: RetryPolicy, what: str = "alerts") -> None:
        self.url = url
        self.deliveries = Deliveries()
        self.failing = False  # whether the last attempt failed
        self.closing = threading.Event()  # cuts a pause short, and makes the next try the last
        self._what = what
        self._policy = policy
        self._backoff = wait_exponential(policy.first_pause, policy.longest_pause)
        self._client = HttpClient(policy.timeout)
        self._retrying = Retrying(
            stop=stop_after_attempt(policy.attempts) if policy.attempts else stop_never,
            wait=self._wait,
            retry=retry_if_exception(self._worth_retrying),
            sleep=self._pause,
            reraise=True,
        )

    def post(self, body: object, is_wanted: Callable[[], bool] = lambda: True) -> PostResult:
        """Try for as long as the policy allows. `is_wanted` is asked before each attempt."""
        try:
            return self._retrying(self._attempt, msgspec.json.encode(body), is_wanted)
        except _PostError as failure:
            return "unsent" if failure.transient else "refused"

    def _attempt(self, body: bytes, is_wanted: Callable[[], bool]) -> PostResult:
        if not is_wanted():
            return "unsent"
        if failure := self._request(body):
            if not self.failing:
                log.warning("Can't deliver %s to %s: %s.", self._what, self.url, failure)
            self.failing = True
            self.deliveries.failed += 1
            raise failure
        if self.failing:
            log.info("%s takes %s again.", self.url, self._what)
        self.failing = False
        self.deliveries.sent += 1
        return "sent"

    def _request(self, body: bytes) -> _PostError | None:
        headers = {"Content-Type": "application/json", **self.url.headers}
        try:
            with self._client.request("POST", self.url.parts.geturl(), headers, body) as response:
                status, retry_after = response.status, response.headers.get("Retry-After", "")
        except OSError as error:
            return _PostError(str(error))
        except (HTTPException, ValueError) as error:
            return _PostError(type(error).__name__)
        if 200 <= status < 300:
            return None
        asked = _seconds_until(retry_after.strip())
        return _PostError(f"status {status}", is_transient(status), asked)

    def _worth_retrying(self, error: BaseException) -> bool:
        return isinstance(error, _PostError) and error.transient and not self.closing.is_set()

    def _wait(self, state: RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        asked = error.retry_after if isinstance(error, _PostError) else 0
        return max(self._backoff(state), min(asked, self._policy.longest_retry_after))

    def _pause(self, seconds: float) -> None:
        self.closing.wait(seconds)


def _seconds_until(retry_after: str) -> float:
    """Read the header, which is a number of seconds or a date. Anything else asks for no wait."""
    if retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
