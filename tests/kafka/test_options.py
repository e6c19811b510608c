"""Addresses and --kafka settings."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from rnpstream.errors import UsageError
from rnpstream.kafka.address import TopicAddress, parse_address, partition_of, stream_of
from rnpstream.kafka.options import ALIASES, KINDS, KafkaOptions, Settings

SECRET = "s3cr3t"
SASL = ["security.protocol=sasl_plaintext", "sasl.mechanism=plain", "sasl.username=ann"]


def test_an_address_has_servers_and_a_topic():
    address = parse_address("kafka://a.example:1,b,[::1]:9093/shop.orders")
    assert address == TopicAddress(("a.example:1", "b:9092", "[::1]:9093"), "shop.orders")
    assert parse_address(str(address)) == address


@pytest.mark.parametrize(
    "rest", ["", "h:1", "h:1/", "/t", "h:0/t", "h:65536/t", "h:x/t", "h,/t", "h/a/b", "h/..", "h/é"]
)
def test_a_malformed_address_is_refused(rest):
    with pytest.raises(UsageError):
        parse_address("kafka://" + rest)


@pytest.mark.parametrize("text", [f"kafka://ann:{SECRET}@h/t", f"kafka://h/t?password={SECRET}"])
def test_a_password_in_an_address_is_refused_and_not_repeated(text):
    with pytest.raises(UsageError, match="--kafka") as caught:
        parse_address(text)
    assert SECRET not in str(caught.value)


def test_a_stream_names_its_partition():
    assert partition_of(stream_of("a.b-1", 12)) == ("a.b-1", 12)


def test_keys_take_any_spelling_and_values_get_their_types():
    pairs = ["linger.ms=0", "client_id=a=b", "Compression-Type=none", "fetch.wait.max.ms=7"]
    pairs += ["security.protocol=ssl", "ssl.check.hostname=False"]
    assert Settings.parse(pairs).values == {
        "linger_ms": 0,
        "client_id": "a=b",
        "compression_type": None,
        "fetch_max_wait_ms": 7,
        "security_protocol": "SSL",
        "ssl_check_hostname": False,
    }


def test_every_setting_is_known_to_a_client_or_the_registry():
    clients = (KafkaConsumer, KafkaProducer, KafkaAdminClient)
    known = {key for client in clients for key in client.DEFAULT_CONFIG}
    for_registry = dict(Settings(KINDS).for_registry)
    assert set(KINDS) - known == {"sasl_oauth_token", "sasl_oauthbearer_extensions", *for_registry}
    assert set(ALIASES.values()) <= set(KINDS)


def test_secrets_come_from_variables_and_files(monkeypatch, tmp_path):
    monkeypatch.setenv("BROKER_PASSWORD", SECRET)
    (tmp_path / "password").write_text(SECRET + "\n")
    for source in ("env:BROKER_PASSWORD", f"file:{tmp_path}/password"):
        settings = Settings.parse([*SASL, f"sasl.password={source}"])
        assert settings.values["sasl_plain_password"] == SECRET
        assert SECRET not in repr(KafkaOptions(settings=settings))


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([SECRET], "KEY=VALUE"),
        ([f"sasl.password {SECRET}=="], "KEY=VALUE"),
        ([f"sasl.pasword={SECRET}"], "Did you mean sasl.password"),
        ([f"linger.ms={SECRET}"], "whole number"),
        (["request.timeout.ms=0"], "above zero"),
        ([f"security.protocol={SECRET}"], "one of PLAINTEXT, SSL"),
        ([f"ssl.key.location={SECRET}"], "path of a file"),
        (["sasl.password=env:NO_SUCH_VARIABLE"], "NO_SUCH_VARIABLE, which is not set"),
        (["sasl.password=file:no-such-file"], "no-such-file, which can't be read"),
        ([f"sasl.password={SECRET}"], "need security.protocol=SASL_SSL"),
        ([f"ssl.key.password={SECRET}"], "need security.protocol=SSL"),
        (SASL[:1], "needs sasl.mechanism"),
        (SASL, "needs sasl.username and sasl.password"),
        ([f"sasl.jaas.config=password={SECRET}"], "use sasl.username"),
        (["isolation.level=read_uncommitted"], "can't be set"),
        (["enable.auto.commit=true"], "can't be set"),
        (["acks=1"], "can't be set"),
        (["auto.offset.reset=latest"], "--from"),
    ],
)
def test_a_wrong_setting_is_explained_without_its_value(pairs, message):
    with pytest.raises(UsageError, match=message) as caught:
        Settings.parse(pairs)
    assert SECRET not in str(caught.value)


@given(st.sampled_from(sorted(KINDS)), st.sampled_from(["", "env:", "file:"]), st.text())
def test_any_value_gives_a_setting_or_a_usage_error(key, prefix, text):
    try:
        settings = Settings.parse([f"{key}={prefix}{text.replace('/', '')}"])
    except UsageError:
        return
    assert list(settings.values) == [key]
