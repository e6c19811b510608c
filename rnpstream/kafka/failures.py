"""Which of the client's errors pass by themselves, and what to tell the user of the others."""

from __future__ import annotations

import ssl

from kafka import errors

from rnpstream.errors import RnpstreamError

# The last two come while a partition has no leader, as when its broker is shutting down.
TRANSIENT = (errors.RetriableError, errors.UnknownBrokerIdError, errors.BrokerNotAvailableError)

# Since Python 3.13, a certificate that lacks one of these is refused.
_X509_EXTENSIONS = ("key usage", "Key Identifier", "Basic Constraints")


class UnreachableBrokerError(errors.KafkaConnectionError):  # type: ignore[misc]
    """No connection can be made to the address that the cluster gives for one of its brokers."""

    def __init__(self, node: int, address: str, cause: Exception) -> None:
        self.broker = f"broker {node} at {address}"
        self._cause = str(cause).removeprefix("KafkaConnectionError: ")
        super().__init__(self.broker)

    def __str__(self) -> str:
        return (
            f"{self.broker} can't be reached ({self._cause}). That is the address which the "
            "cluster advertises for it: if the broker is up, check its advertised.listeners"
        )


def check(error_code: int, subject: str = "") -> None:
    """Raise the error that a response's code stands for, if any."""
    if error_code:
        raise errors.for_code(error_code)(subject)


def loss_of_data(what: str) -> RnpstreamError:
    return RnpstreamError(f"{what}. To go on with what is there, pass --accept-data-loss")


def _tls_failure(error: BaseException) -> ssl.SSLError | None:
    """The TLS error behind this one, unless that is only a connection that broke."""
    for cause in (error, error.__context__, *error.args):
        broken = isinstance(cause, ssl.SSLEOFError | ssl.SSLZeroReturnError | ssl.SSLSyscallError)
        if isinstance(cause, ssl.SSLError) and not broken:
            return cause
    return None


def is_refusal(error: BaseException) -> bool:
    return not is_transient(error) or _tls_failure(error) is not None


def is_transient(error: BaseException) -> bool:
    """Whether waiting may cure it."""
    return isinstance(error, TRANSIENT)


def explained(error: BaseException, doing: str) -> RnpstreamError:
    """A lasting error, for the user. `doing` reads as in "reading kafka://HOST:PORT/TOPIC"."""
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
    return RnpstreamError(f"{doing} failed: {error}" + (f". {advice}" if advice else ""))
