"""The errors that Kafka's callers handle, and how the library's errors are turned into them."""

from __future__ import annotations

import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from rnpstream.errors import RnpstreamError


class StoppedError(RnpstreamError):
    """The stop event was set during a wait for Kafka."""


class BrokerError(RnpstreamError):
    """A request has failed. The argument is a message, or the library's error."""

    def is_caused_by(self, kind: type[Exception]) -> bool:
        return isinstance(self.args[0], kind)


class TransientError(BrokerError):
    """A failure that waiting may cure."""

    @property
    def unreachable(self) -> str | None:
        """The broker whose advertised address takes no connection, if that is the cause."""
        return self.args[0].broker if self.is_caused_by(UnreachableBrokerError) else None


class MissingTopicError(TransientError):
    """The broker that was asked does not have a topic."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"the brokers have no topic {topic}")
        self.topic = topic


class OffsetGoneError(TransientError):
    """A partition no longer has the offset that was being read."""

    def __init__(self, stream: str) -> None:
        super().__init__(f"{stream} was cut")
        self.stream = stream


class RefusedError(BrokerError):
    """A failure that waiting does not cure."""

    def while_doing(self, doing: str) -> RefusedError:
        """Have the message say what failed, unless it does already."""
        if not self._reworded:
            self.reword(explained(self.args[0], doing))
        return self


class TooLargeError(RefusedError):
    """A batch of records is larger than the topic or the settings allow."""


class GroupInUseError(RefusedError):
    """Offsets can't be committed, since the group has members."""


class AbortedError(RefusedError):
    """The transaction is certainly not committed."""


class FencedError(AbortedError):
    """The producer epoch is over: another producer has begun, or the transaction timed out."""


class UnknownProducerError(AbortedError):
    """The transactional id no longer belongs to this producer id."""


class NoTransactionError(AbortedError):
    """The request needs an open transaction, and there is none."""


class UnreachableBrokerError(errors.KafkaConnectionError):  # type: ignore[misc]
    """No connection can be made to a broker's advertised address. The library passes this on."""

    def __init__(self, node: int, address: str, cause: Exception) -> None:
        self.broker = f"broker {node} at {address}"
        self._cause = str(cause).removeprefix("KafkaConnectionError: ")
        super().__init__(self.broker)

    def __str__(self) -> str:
        return (
            f"{self.broker} can't be reached ({self._cause}). That is the address which the "
            "cluster advertises for it: if the broker is up, check its advertised.listeners"
        )


# The last two come while a partition has no leader, as when its broker is shutting down.
TRANSIENT = (errors.RetriableError, errors.UnknownBrokerIdError, errors.BrokerNotAvailableError)

_REFUSALS: dict[type[Exception], type[RefusedError]] = {
    errors.MessageSizeTooLargeError: TooLargeError,
    errors.RecordListTooLargeError: TooLargeError,
    errors.UnknownMemberIdError: GroupInUseError,
    errors.ProducerFencedError: FencedError,
    errors.InvalidProducerEpochError: FencedError,
    errors.InvalidProducerIdMappingError: UnknownProducerError,
    errors.InvalidTxnStateError: NoTransactionError,
    errors.OutOfOrderSequenceNumberError: AbortedError,
    errors.TransactionAbortableError: AbortedError,
    errors.UnknownProducerIdError: AbortedError,
}

# Since Python 3.13, a certificate that lacks one of these is refused.
_X509_EXTENSIONS = ("key usage", "Key Identifier", "Basic Constraints")


@contextmanager
def translating() -> Iterator[None]:
    """Raise a BrokerError in place of any error of the library."""
    try:
        yield
    except errors.KafkaError as error:
        kind = _REFUSALS.get(type(error), RefusedError) if is_refusal(error) else TransientError
        raise kind(error) from None


def check(error_code: int, subject: str = "") -> None:
    """Raise the BrokerError that a response's code stands for, if any."""
    if error_code:
        with translating():
            raise errors.for_code(error_code)(subject)


def is_refusal(error: BaseException) -> bool:
    return not isinstance(error, TRANSIENT) or _tls_failure(error) is not None


def explained(error: BaseException, doing: str) -> str:
    """Describe a lasting error. `doing` reads as in "reading kafka://HOST:PORT/TOPIC"."""
    advice = ""
    if tls := _tls_failure(error):
        error, advice = tls, "Check security.protocol and the ssl.* settings of --kafka"
        if any(extension in str(tls) for extension in _X509_EXTENSIONS):
            advice = (
                "Python 3.13 and later need that extension. An authority's certificate must have "
                "a key usage: make it again with -addext keyUsage=critical,keyCertSign"
            )
    elif isinstance(error, errors.SaslAuthenticationFailedError):
        advice = "Check the credentials given by --kafka"
    elif isinstance(error, errors.UnsupportedSaslMechanismError):
        advice = "The broker does not offer this sasl.mechanism"
    elif isinstance(error, errors.IllegalSaslStateError | errors.InvalidReceiveError):
        advice = "Check that this port is Kafka's, and that --kafka security.protocol fits it"
    elif isinstance(error, errors.AuthorizationError):
        advice = "The broker's ACLs do not allow it"
    return f"{doing} failed: {error}" + (f". {advice}" if advice else "")


def loss_of_data(what: str) -> RnpstreamError:
    return RnpstreamError(f"{what}. To go on with what is there, pass --accept-data-loss")


def group_in_use(group: str) -> RnpstreamError:
    return RnpstreamError(f"other consumers are in group {group}: give another --group-id")


def _tls_failure(error: BaseException) -> ssl.SSLError | None:
    """Return the TLS error behind this one, unless that is only a connection that broke."""
    for cause in (error, error.__context__, *error.args):
        broken = isinstance(cause, ssl.SSLEOFError | ssl.SSLZeroReturnError | ssl.SSLSyscallError)
        if isinstance(cause, ssl.SSLError) and not broken:
            return cause
    return None
