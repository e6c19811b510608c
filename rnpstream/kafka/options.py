"""The options for Kafka, and the client settings that `--kafka KEY=VALUE` gives.

No message here repeats a setting's value, since it may be a secret.
"""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import option
from rnpstream.util.secrets import resolved
from rnpstream.util.times import SECOND

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_PASSWORD_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_MECHANISMS = (*_PASSWORD_MECHANISMS, "OAUTHBEARER", "GSSAPI", "AWS_MSK_IAM")


def _number(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text.strip()) or int(text) >= 2**31:
        raise ValueError("must be a whole number below 2^31")
    return int(text)


def _positive(text: str) -> int:
    if not _number(text):
        raise ValueError("must be above zero")
    return int(text)


def _choice(*choices: str) -> Callable[[str], str]:
    def choose(text: str) -> str:
        for choice in choices:
            if choice.lower() == text.strip().lower():
                return choice
        raise ValueError(f"must be one of {', '.join(choices)}")

    return choose


def _switch(text: str) -> bool:
    return _choice("true", "false")(text) == "true"


def _compression(text: str) -> str | None:
    codec = _choice("none", "gzip", "snappy", "lz4", "zstd")(text)
    return None if codec == "none" else codec


def _file(text: str) -> str:
    if not os.path.isfile(text):
        raise ValueError("must be the path of a file, and there is none at the path given")
    return text


def _extensions(text: str) -> dict[str, str]:
    pairs = [re.fullmatch(r"([A-Za-z]+)=([ -~]+)", pair.strip()) for pair in text.split(",")]
    if not all(pairs):
        raise ValueError("must be a list such as logicalCluster=lkc-1,identityPoolId=pool-1")
    return {pair[1]: pair[2] for pair in pairs if pair}


# Under kafka-python's names, where it has one.
KINDS: dict[str, Callable[[str], Any]] = {
    "security_protocol": _choice(*_PROTOCOLS),
    "sasl_mechanism": _choice(*_MECHANISMS),
    "ssl_check_hostname": _switch,
    "compression_type": _compression,
    "client_dns_lookup": _choice("use_all_dns_ips", "resolve_canonical_bootstrap_servers_only"),
    **dict.fromkeys(["ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_crlfile"], _file),
    **dict.fromkeys(["ssl_password", "ssl_ciphers", "client_id", "client_rack", "proxy_url"], str),
    **dict.fromkeys(["sasl_plain_username", "sasl_plain_password", "sasl_oauth_token"], str),
    **dict.fromkeys(["sasl_kerberos_name", "sasl_kerberos_service_name"], str),
    "sasl_kerberos_domain_name": str,
    "sasl_oauthbearer_extensions": _extensions,
    **dict.fromkeys(["basic_auth_user_info", "bearer_auth_token"], str),
    "schema_registry_ssl_ca_location": _file,
    "schema_registry_ssl_certificate_location": _file,
    "schema_registry_ssl_key_location": _file,
    **dict.fromkeys(["batch_size", "fetch_min_bytes"], _number),
    **dict.fromkeys(["fetch_max_bytes", "max_partition_fetch_bytes"], _positive),
    **dict.fromkeys(["max_request_size", "receive_buffer_bytes", "send_buffer_bytes"], _positive),
    **dict.fromkeys(["fetch_max_wait_ms", "request_timeout_ms", "bootstrap_timeout_ms"], _positive),
    "transaction_timeout_ms": _positive,
    **dict.fromkeys(["metadata_max_age_ms", "connections_max_idle_ms"], _positive),
    **dict.fromkeys(["reconnect_backoff_ms", "reconnect_backoff_max_ms"], _positive),
    # These have no effect. They are taken so that a list shared with other clients still works.
    "linger_ms": _number,
    "basic_auth_credentials_source": _choice("USER_INFO", "URL"),
    **dict.fromkeys(["delivery_timeout_ms", "max_block_ms", "retry_backoff_ms"], _positive),
    **dict.fromkeys(["max_poll_interval_ms", "session_timeout_ms"], _positive),
    **dict.fromkeys(["heartbeat_interval_ms", "max_poll_records"], _positive),
}

# librdkafka's names for the same.
ALIASES = {
    "sasl_mechanisms": "sasl_mechanism",
    "sasl_username": "sasl_plain_username",
    "sasl_password": "sasl_plain_password",
    "ssl_ca_location": "ssl_cafile",
    "ssl_certificate_location": "ssl_certfile",
    "ssl_key_location": "ssl_keyfile",
    "ssl_key_password": "ssl_password",
    "ssl_crl_location": "ssl_crlfile",
    "ssl_cipher_suites": "ssl_ciphers",
    "fetch_wait_max_ms": "fetch_max_wait_ms",
    "socket_receive_buffer_bytes": "receive_buffer_bytes",
    "socket_send_buffer_bytes": "send_buffer_bytes",
    "schema_registry_basic_auth_user_info": "basic_auth_user_info",
}

_REFUSED = {
    "bootstrap_servers": "the brokers are those of the kafka:// address",
    "group_id": "use --group-id",
    "auto_offset_reset": "use --from, and --accept-data-loss",
    "enable_auto_commit": "offsets are committed together with the output",
    "isolation_level": "aborted records must not be mined",
    "check_crcs": "damaged records must not be mined",
    "allow_auto_create_topics": "a mistyped input topic must not be created",
    "transactional_id": "it follows from --group-id",
    "sasl_jaas_config": "use sasl.username and sasl.password",
    **dict.fromkeys(
        ["acks", "enable_idempotence", "retries", "max_in_flight_requests_per_connection"],
        "exactly-once output depends on it",
    ),
    **dict.fromkeys(
        ["ssl_truststore_location", "ssl_keystore_location"],
        "use PEM files, as ssl.ca.location, ssl.certificate.location and ssl.key.location",
    ),
}


@dataclass(frozen=True, slots=True)
class Settings:
    """Checked client settings, under kafka-python's names. The repr hides them: some are secret."""

    values: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @staticmethod
    def parse(pairs: Iterable[str]) -> Settings:
        values = dict(map(_setting, pairs))
        _check_security(values)
        return Settings(values)

    @property
    def for_registry(self) -> tuple[tuple[str, str], ...]:
        """The settings that are for the schema registry."""
        families = ("basic_auth", "bearer_auth", "schema_registry")
        return tuple(pair for pair in self.values.items() if pair[0].startswith(families))

    @property
    def encrypted(self) -> bool:
        return self.values.get("security_protocol") in ("SSL", "SASL_SSL")


def _setting(pair: str) -> tuple[str, Any]:
    written, equals, text = pair.partition("=")
    written = written.strip()
    if not equals or not re.fullmatch(r"[A-Za-z]+([._-][A-Za-z0-9]+)*", written):
        raise UsageError("--kafka takes KEY=VALUE, such as security.protocol=SSL")
    key = re.sub(r"[.-]", "_", written.lower())
    key = ALIASES.get(key, key)
    if key in _REFUSED:
        raise UsageError(f"--kafka {written} can't be set: {_REFUSED[key]}")
    if key not in KINDS:
        close = difflib.get_close_matches(key, [*KINDS, *ALIASES], n=1)
        hint = f". Did you mean {close[0].replace('_', '.')}?" if close else ""
        raise UsageError(f"--kafka {written} is not a known setting{hint}")
    try:
        value = KINDS[key](resolved(text))
    except ValueError as error:
        raise UsageError(f"--kafka {written} {error}") from None
    # Tokens expire, so one is looked up again at each sign-in.
    return key, text if key in ("sasl_oauth_token", "bearer_auth_token") else value


def _check_security(values: Mapping[str, Any]) -> None:
    """Refuse what would silently leave a connection less secure than was meant."""
    protocol = values.get("security_protocol", "PLAINTEXT")
    for family, protocols in {
        "ssl": "SSL or SASL_SSL",
        "sasl": "SASL_SSL or SASL_PLAINTEXT",
    }.items():
        if family.upper() not in protocol and any(key.startswith(family) for key in values):
            raise UsageError(f"--kafka {family}.* settings need security.protocol={protocols}")
    if "ssl_keyfile" in values and "ssl_certfile" not in values:
        raise UsageError("--kafka ssl.key.location needs ssl.certificate.location")
    mechanism = values.get("sasl_mechanism")
    if "SASL" in protocol and mechanism is None:
        raise UsageError(f"--kafka security.protocol={protocol} needs sasl.mechanism")
    credentials = values.get("sasl_plain_username") and values.get("sasl_plain_password")
    if mechanism in _PASSWORD_MECHANISMS and not credentials:
        raise UsageError(
            f"--kafka sasl.mechanism={mechanism} needs sasl.username and sasl.password"
        )
    if mechanism == "OAUTHBEARER" and "sasl_oauth_token" not in values:
        raise UsageError("--kafka sasl.mechanism=OAUTHBEARER needs sasl.oauth.token")
    if mechanism != "OAUTHBEARER" and "sasl_oauthbearer_extensions" in values:
        raise UsageError("--kafka sasl.oauthbearer.extensions needs sasl.mechanism=OAUTHBEARER")


@dataclass(frozen=True, slots=True, kw_only=True)
class KafkaOptions:
    """The options for Kafka. A run that has no topic ignores them."""

    group_id: str = option(
        kinds.TEXT,
        "The consumer group that offsets are committed to. Default: {default}.",
        default="rnpstream",
        metavar="NAME",
    )
    start: Literal["earliest", "latest"] = option(
        kinds.choice("WHERE", "earliest", "latest"),
        "Where a first start begins: earliest (default) or latest.",
        default="earliest",
        name="from",
    )
    until_end: bool = option(
        kinds.SWITCH, "Stop at the end that the topics had at start.", default=False
    )
    idle: int = option(
        kinds.DURATION,
        "The watermark stops waiting for a partition with nothing new for D. Default: {default}.",
        default=10 * SECOND,
    )
    accept_data_loss: bool = option(
        kinds.SWITCH,
        "Go on when records were deleted before they were read, or a topic was recreated.",
        default=False,
    )
    settings: Settings = option(
        kinds.TEXT,
        "A client setting, such as security.protocol=SSL. Give a secret as env:NAME or file:PATH.",
        name="kafka",
        metavar="KEY=VALUE",
        repeatable=Settings.parse,
    )
    reader: Literal["kafka-python", "confluent"] = option(
        kinds.choice("NAME", "kafka-python", "confluent"),
        "Has no effect: kafka-python and confluent both name the one built-in reader.",
        default="kafka-python",
        name="kafka_reader",
    )

    def __post_init__(self) -> None:
        if not self.group_id.strip():
            raise UsageError("--group-id can't be empty")
