"""Posting JSON to a receiver that may be slow, down or gone."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.request import HTTPRedirectHandler, Request, build_opener

import msgspec
from tenacity import (
    RetryCallState,
    Retrying,
    retry_if_exception,
    stop_after_attempt,
    stop_never,
    wait_exponential,
)

from rnpstream.util.urls import ReceiverUrl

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


class _NoRedirects(HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and count a lost alert as delivered."""

    def redirect_request(self, *arguments: object, **keywords: object) -> None:
        return None


class _PostError(Exception):
    def __init__(self, cause: str, transient: bool, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.transient = transient
        self.retry_after = retry_after


class Poster:
    """Posts JSON to one URL from one thread, with a time-out, retries and no redirects.

    It never tries again sooner than a `Retry-After` header asks, unless it is closing.

    Attributes:
        failing: Whether the last attempt failed.
        refused: Whether it failed in a way that is not worth another try.
    """

    def __init__(self, address: ReceiverUrl, policy: RetryPolicy, what: str = "alerts") -> None:
        self.deliveries = Deliveries()
        self.closing = threading.Event()  # cuts a pause short, and makes the next try the last
        self._address = address
        self._what = what
        self._policy = policy
        self._backoff = wait_exponential(policy.first_pause, policy.longest_pause)
        self._opener = build_opener(_NoRedirects)
        self._retrying = Retrying(
            stop=stop_after_attempt(policy.attempts) if policy.attempts else stop_never,
            wait=self._wait,
            retry=retry_if_exception(self._worth_retrying),
            sleep=self._pause,
            reraise=True,
        )
        self.failing = self.refused = False

    def post(self, body: object, is_wanted: Callable[[], bool] = lambda: True) -> bool:
        """Whether the receiver took it. `is_wanted` is asked before each attempt."""
        try:
            if not self._retrying(self._attempt, msgspec.json.encode(body), is_wanted):
                return False
        except _PostError:
            return False
        if self.failing:
            log.info("%s takes %s again.", self._address, self._what)
        self.failing = self.refused = False
        self.deliveries.sent += 1
        return True

    def _attempt(self, body: bytes, is_wanted: Callable[[], bool]) -> bool:
        if not is_wanted():
            return False
        request = Request(self._address.parts.geturl(), body, self._address.headers)
        try:
            self._opener.open(request, timeout=self._policy.timeout).close()
        except (OSError, HTTPException, ValueError) as error:
            failure = _failure(error)
            self.deliveries.failed += 1
            if not self.failing:
                log.warning("Can't deliver %s to %s: %s.", self._what, self._address, failure)
            self.failing, self.refused = True, not failure.transient
            raise failure from None
        return True

    def _worth_retrying(self, error: BaseException) -> bool:
        return isinstance(error, _PostError) and error.transient and not self.closing.is_set()

    def _wait(self, state: RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        asked = error.retry_after if isinstance(error, _PostError) else 0
        return max(self._backoff(state), min(asked, self._policy.longest_retry_after))

    def _pause(self, seconds: float) -> None:
        self.closing.wait(seconds)


def _failure(error: Exception) -> _PostError:
    """The cause, in words that repeat neither the URL nor anything that the receiver wrote."""
    if isinstance(error, HTTPError):
        error.close()
        transient = error.code >= 500 or error.code in (408, 429)
        asked = _seconds_until(error.headers.get("Retry-After", "").strip())
        return _PostError(f"status {error.code}", transient, asked)
    cause = error.reason if isinstance(error, URLError) else error
    return _PostError(str(cause) if isinstance(cause, OSError) else type(cause).__name__, True)


def _seconds_until(retry_after: str) -> float:
    """Read the header, which is a number of seconds or a date. Anything else asks for no wait."""
    if retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
