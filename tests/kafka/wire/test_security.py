"""TLS and SASL against a real broker with a listener for each."""

import base64
import json
import logging
import ssl
import time
from types import SimpleNamespace

import pytest
from kafka import admin as acls
from kafka.admin import UserScramCredentialUpsertion
from kafka.net.sasl.oauth import SaslMechanismOAuth

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.wire import client
from tests.support.broker import Broker, require_java
from tests.support.certificates import certify, openssl
from tests.support.command import rnpstream
from tests.support.kafka_reading import events, numbers, opened, read_all, read_until
from tests.support.ports import reserved_port
from tools.servers.keeper import spare_ports

PASSWORD = "correct-h0rse"
MODULES = "org.apache.kafka.common.security"
SCRAMS = ("SCRAM-SHA-256", "SCRAM-SHA-512")

# All that docs/reference/kafka-settings.md asks for, and no more.
GRANTS = [
    ("TOPIC", "events", "READ"),
    ("GROUP", "rnpstream", "READ"),
    ("GROUP", "rnpstream.lease", "READ"),
    *(("TOPIC", "events-*", operation) for operation in ("READ", "WRITE", "CREATE")),
    ("TRANSACTIONAL_ID", "rnpstream.*", "WRITE"),
]


def allowed(kind, name, operation):
    match = acls.ACLResourcePatternType["PREFIXED" if "*" in name else "LITERAL"]
    resource = acls.ResourcePattern(acls.ResourceType[kind], name.strip("*"), match)
    allow = acls.ACLPermissionType.ALLOW
    return acls.ACL("User:ann", "*", acls.ACLOperation[operation], allow, resource)


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    require_java()
    keys = tmp_path_factory.mktemp("keys")
    # Two certificates of one authority, of which only the first says what its key is for.
    certify(keys, "authority", "-nodes", "-addext", "keyUsage=critical,keyCertSign")
    openssl(keys, "req -x509 -key authority.key -days 1 -subj /CN=authority -out plain.crt")
    issued = "-CA authority.crt -CAkey authority.key -addext basicConstraints=CA:FALSE"
    certify(keys, "broker", "-nodes", *issued.split())
    certify(keys, "client", "-passout", f"pass:{PASSWORD}")
    (keys / "broker.pem").write_text("".join(p.read_text() for p in sorted(keys.glob("broker.*"))))
    tls, sasl, astray = spare_ports(3)
    jaas = "listener.name.sasl.{}.sasl.jaas.config=" + MODULES + ".{} required {};"
    with (
        reserved_port() as dead,
        Broker(
            f"listeners+=TLS://127.0.0.1:{tls},SASL://127.0.0.1:{sasl}",
            f"listeners+=ASTRAY://127.0.0.1:{astray}",
            "listener.security.protocol.map+=TLS:SSL,SASL:SASL_SSL,ASTRAY:PLAINTEXT",
            f"advertised.listeners+=TLS://127.0.0.1:{tls},SASL://127.0.0.1:{sasl}",
            f"advertised.listeners+=ASTRAY://127.0.0.1:{dead}",
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users=User:ANONYMOUS;User:CN=client",
            "ssl.keystore.type=PEM",
            f"ssl.keystore.location={keys}/broker.pem",
            "ssl.truststore.type=PEM",
            f"ssl.truststore.location={keys}/client.crt",
            "listener.name.tls.ssl.client.auth=required",
            "sasl.enabled.mechanisms=PLAIN,OAUTHBEARER," + ",".join(SCRAMS),
            jaas.format("plain", "plain.PlainLoginModule", f'user_ann="{PASSWORD}"'),
            *(jaas.format(scram.lower(), "scram.ScramLoginModule", "") for scram in SCRAMS),
            jaas.format(
                "oauthbearer",
                "oauthbearer.OAuthBearerLoginModule",
                'unsecuredLoginStringClaim_sub="broker"',
            ),
        ) as broker,
    ):
        with broker.admin() as admin:
            for scram in SCRAMS:
                user = UserScramCredentialUpsertion("ann", scram, PASSWORD)
                assert admin.alter_user_scram_credentials([user]) == {"ann": None}
            assert not admin.create_acls([allowed(*grant) for grant in GRANTS])["failed"]
        topic = broker.topic(name="events")  # a broker that knows this knows all of the above
        broker.produce(topic, events(range(3)))
        yield SimpleNamespace(
            broker=broker,
            topic=topic,
            keys=keys,
            tls=f"kafka://127.0.0.1:{tls}/{topic}",
            sasl=f"kafka://127.0.0.1:{sasl}/{topic}",
            astray=f"kafka://127.0.0.1:{astray}/{topic}",
            dead=f"127.0.0.1:{dead}",
        )


def tls_settings(secure, trusted="authority", password=PASSWORD):
    return [
        "security.protocol=SSL",
        f"ssl.ca.location={secure.keys}/{trusted}.crt",
        f"ssl.certificate.location={secure.keys}/client.crt",
        f"ssl.key.location={secure.keys}/client.key",
        f"ssl.key.password={password}",
    ]


def sasl_settings(secure, mechanism, password=PASSWORD):
    return [
        "security.protocol=SASL_SSL",
        f"ssl.ca.location={secure.keys}/authority.crt",
        f"sasl.mechanism={mechanism}",
        "sasl.username=ann",
        f"sasl.password={password}",
    ]


def read(url, settings):
    with opened(url, settings=settings, until_end=True) as source:
        return numbers(read_all(source))


def test_tls_with_a_client_certificate(secure):
    assert read(secure.tls, tls_settings(secure)) == [0, 1, 2]


@pytest.mark.parametrize("mechanism", ["PLAIN", *SCRAMS])
def test_sasl_over_tls_logs_no_password(secure, mechanism, caplog):
    caplog.set_level(logging.DEBUG)
    assert read(secure.sasl, sasl_settings(secure, mechanism)) == [0, 1, 2]
    assert PASSWORD not in caplog.text


def test_a_bearer_token_from_a_file_with_extensions(secure, tmp_path, monkeypatch):
    parts = [{"alg": "none"}, {"sub": "ann", "iat": time.time() - 60, "exp": time.time() + 3600}]
    encoded = [base64.urlsafe_b64encode(json.dumps(part).encode()).strip(b"=") for part in parts]
    (tmp_path / "token").write_bytes(b".".join([*encoded, b""]))
    settings = [
        *sasl_settings(secure, "OAUTHBEARER")[:3],
        f"sasl.oauth.token=file:{tmp_path}/token",
        "sasl.oauthbearer.extensions=logicalCluster=lkc-1, identityPoolId=pool-1",
    ]
    sent = []
    message = SaslMechanismOAuth.auth_bytes
    monkeypatch.setattr(
        SaslMechanismOAuth, "auth_bytes", lambda m: sent.append(message(m)) or sent[-1]
    )
    assert read(secure.sasl, settings) == [0, 1, 2]
    assert sent[0].endswith(b"\x01logicalCluster=lkc-1\x01identityPoolId=pool-1\x01\x01")


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_is_an_error_and_not_retried(secure, mechanism, monkeypatch):
    monkeypatch.setattr(client, "retrying", lambda attempt, *_: attempt())
    for _ in range(4):  # the refusal races with the end of the connection
        with pytest.raises(RnpstreamError, match="Check the credentials") as caught:
            read(secure.sasl, sasl_settings(secure, mechanism, "battery-st4ple"))
        assert "st4ple" not in str(caught.value)


def test_a_topic_that_the_acls_forbid_is_an_error(secure):
    with pytest.raises(RnpstreamError, match=r"private.*ACLs"):
        read(secure.sasl.replace("events", "private"), sasl_settings(secure, "PLAIN"))


def test_a_broker_that_is_not_trusted_is_an_error(secure):
    with pytest.raises(RnpstreamError, match="certificate verify failed"):
        read(secure.tls, tls_settings(secure, trusted="client"))


def test_a_dead_advertised_address_is_blamed_rather_than_the_one_given(secure, caplog, monkeypatch):
    monkeypatch.setattr(client, "_UNREMARKABLE", 0.5)
    with opened(secure.astray) as source:
        read_until(source, lambda _: "advertised.listeners" in caplog.text)
        assert source.waiting_for == f"Kafka's broker 1 at {secure.dead}"
    assert f"broker 1 at {secure.dead} can't be reached" in caplog.text


def test_an_authority_without_key_usage_is_explained_where_python_is_strict(secure, monkeypatch):
    usual = ssl.create_default_context

    def strict(**options):  # as it is since Python 3.13
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    with pytest.raises(RnpstreamError, match=r"key usage.*-addext keyUsage"):
        read(secure.tls, tls_settings(secure, trusted="plain"))


def test_the_host_name_is_checked_unless_that_is_turned_off(secure):
    url = secure.tls.replace("127.0.0.1", "localhost")
    with pytest.raises(RnpstreamError, match="Hostname mismatch"):
        read(url, tls_settings(secure))
    assert read(url, [*tls_settings(secure), "ssl.check.hostname=false"]) == [0, 1, 2]


def test_a_wrong_key_password_is_wrong_usage(secure):
    with pytest.raises(UsageError, match=r"ssl\.key\.password"):
        read(secure.tls, tls_settings(secure, password="wrong"))


def test_a_missing_client_certificate_is_an_error(secure):
    with pytest.raises(RnpstreamError, match="ALERT"):
        read(secure.tls, tls_settings(secure)[:2])


def test_plain_text_on_a_tls_port_points_to_the_protocol(secure):
    with pytest.raises(RnpstreamError, match=r"security\.protocol"):
        read(secure.tls, [])


def test_a_run_signs_in_with_every_client_and_keeps_no_secret(secure, tmp_path):
    settings = sasl_settings(secure, "SCRAM-SHA-256", "env:SECRET")
    command = ["run", secure.sasl, "--until-end", "--minsup=1"]
    command += ["--state", tmp_path, "--output", f"{secure.sasl}-out"]
    command += ["--dead-letter", f"{secure.sasl}-dead"]
    command += [f"--kafka={setting}" for setting in settings]
    assert "credentials" in rnpstream(*command, env={"SECRET": "wrong"}, status=1).stderr
    command.append("--log-level=debug")
    assert PASSWORD not in rnpstream(*command, env={"SECRET": PASSWORD}).stderr
    assert json.loads(secure.broker.read(f"{secure.topic}-out")[-1].value)["patterns"] == 3
    assert not [path for path in tmp_path.iterdir() if PASSWORD.encode() in path.read_bytes()]
