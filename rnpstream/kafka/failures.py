"""Which of the client's errors pass by themselves, and what to tell the user of the others."""

from __future__ import annotations

import ssl

from kafka import errors

from rnpstream.errors import RnpstreamError

# The last two come while a partition has no leader, as when its broker is shutting down.
TRANSIENT = (errors.RetriableError, errors.UnknownBrokerIdError, errors.BrokerNotAvailableError)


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
    elif isinstance(error, errors.SaslAuthenticationFailedError):
        advice = "Check the credentials given by --kafka"
    elif isinstance(error, errors.UnsupportedSaslMechanismError):
        advice = "The broker does not offer this sasl.mechanism"
    elif isinstance(error, errors.IllegalSaslStateError | errors.InvalidReceiveError):
        advice = "Check that this port is Kafka's, and that --kafka security.protocol fits it"
    elif isinstance(error, errors.AuthorizationError):
        advice = "The broker's ACLs do not allow it"
    return RnpstreamError(f"{doing} failed: {error}" + (f". {advice}" if advice else ""))
