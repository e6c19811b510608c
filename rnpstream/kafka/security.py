"""The objects that kafka-python needs for TLS and for tokens."""

from __future__ import annotations

import ssl
from typing import Any

from kafka.errors import SaslAuthenticationFailedError

from rnpstream.errors import UsageError
from rnpstream.kafka.internals import AbstractTokenProvider
from rnpstream.kafka.settings import Settings
from rnpstream.util.extras import require
from rnpstream.util.secrets import resolved


def security_arguments(settings: Settings) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    if settings.encrypted:
        arguments["ssl_context"] = _tls_context(settings)
    if token := settings.values.get("sasl_oauth_token"):
        extensions = settings.values.get("sasl_oauthbearer_extensions", {})
        arguments["sasl_oauth_token_provider"] = _Token(token, extensions)
    if settings.values.get("sasl_mechanism") == "AWS_MSK_IAM":
        require("botocore", "msk", "--kafka sasl.mechanism=AWS_MSK_IAM")
    return arguments


def _tls_context(settings: Settings) -> ssl.SSLContext:
    """kafka-python's own context fails on a revocation list, and ignores the ciphers."""
    values = settings.values
    at_fault = "ssl.ca.location"
    try:
        context = ssl.create_default_context(cafile=values.get("ssl_cafile"))
        context.check_hostname = values.get("ssl_check_hostname", True)
        if certificate := values.get("ssl_certfile"):
            at_fault = "ssl.certificate.location, ssl.key.location or ssl.key.password"
            # With no password at all, OpenSSL would ask for one on the terminal.
            password = values.get("ssl_password", "")
            context.load_cert_chain(certificate, values.get("ssl_keyfile"), password)
        if revoked := values.get("ssl_crlfile"):
            at_fault = "ssl.crl.location"
            context.load_verify_locations(revoked)
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if ciphers := values.get("ssl_ciphers"):
            at_fault = "ssl.cipher.suites"
            context.set_ciphers(ciphers)
    except OSError as error:
        raise UsageError(f"--kafka {at_fault} can't be used: {error}") from None
    return context


class _Token(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, source: str, extensions: dict[str, str]) -> None:
        self._source, self._extensions = source, extensions

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def token(self) -> str:
        try:
            return resolved(self._source)
        except ValueError as error:
            raise SaslAuthenticationFailedError(f"sasl.oauth.token {error}") from None
