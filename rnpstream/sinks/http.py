"""Posting JSON to a receiver that may be slow, down or gone."""

from __future__ import annotations

import logging
import threading
from dataclasses import dataclass
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.request import HTTPRedirectHandler, Request, build_opener

import msgspec
from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from rnpstream.util.urls import ReceiverUrl

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RetryPolicy:
    """How long a sender waits, in seconds, how often it tries, and how many alerts it holds."""

    timeout: float = 10
    attempts: int = 8
    first_pause: float = 1  # doubles after each attempt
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
    def __init__(self, cause: str, transient: bool) -> None:
        super().__init__(cause)
        self.transient = transient


class Poster:
    """Posts JSON to one URL from one thread, with a time-out, bounded retries and no redirects."""

    def __init__(self, address: ReceiverUrl, policy: RetryPolicy) -> None:
        self.deliveries = Deliveries()
        self.closing = threading.Event()  # cuts a pause short, and makes the next try the last
        self._address = address
        self._timeout = policy.timeout
        self._opener = build_opener(_NoRedirects)
        self._retrying = Retrying(
            stop=stop_after_attempt(policy.attempts),
            wait=wait_exponential(policy.first_pause),
            retry=retry_if_exception(self._worth_retrying),
            sleep=self._pause,
            reraise=True,
        )
        self._failing = False

    def post(self, body: object) -> bool:
        """Whether the receiver took it."""
        try:
            self._retrying(self._attempt, msgspec.json.encode(body))
        except _PostError:
            return False
        if self._failing:
            log.info("%s takes alerts again.", self._address)
        self._failing = False
        self.deliveries.sent += 1
        return True

    def _attempt(self, body: bytes) -> None:
        request = Request(self._address.parts.geturl(), body, self._address.headers)
        try:
            self._opener.open(request, timeout=self._timeout).close()
        except (OSError, HTTPException, ValueError) as error:
            failure = _failure(error)
            self.deliveries.failed += 1
            if not self._failing:
                log.warning("Can't deliver alerts to %s: %s.", self._address, failure)
            self._failing = True
            raise failure from None

    def _worth_retrying(self, error: BaseException) -> bool:
        return isinstance(error, _PostError) and error.transient and not self.closing.is_set()

    def _pause(self, seconds: float) -> None:
        self.closing.wait(seconds)


def _failure(error: Exception) -> _PostError:
    """The cause, in words that repeat neither the URL nor anything that the receiver wrote."""
    if isinstance(error, HTTPError):
        error.close()
        return _PostError(f"status {error.code}", error.code >= 500 or error.code in (408, 429))
    cause = error.reason if isinstance(error, URLError) else error
    return _PostError(str(cause) if isinstance(cause, OSError) else type(cause).__name__, True)
