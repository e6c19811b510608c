"""The HTTP client, as its two users meet it: a webhook, and the client of a schema registry."""

import logging
import os
import socket
import ssl
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from rnpstream.alerts.options import Alerting
from rnpstream.decoding.codecs import schema_registry
from rnpstream.decoding.codecs.schema_registry import RegistryDownError, SchemaRegistry
from rnpstream.errors import RnpstreamError
from rnpstream.sinks.http import RetryPolicy
from rnpstream.sinks.receivers import Receivers
from tests.support.certificates import certify, openssl
from tests.support.ports import reserved_port
from tests.support.receivers import alert, scripted_server
from tests.support.waiting import PATIENCE

SCHEMA = b'{"schema": "[]"}'
HEAD = b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n" % len(SCHEMA)
OK = HEAD + SCHEMA
BASIC = f"Basic {b64encode(b'ann:se/cret@').decode()}"


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def post(caplog):
    """Posts one alert, and returns None or the cause that the log gives for its failure."""
    caplog.set_level(logging.DEBUG)

    def post(url, timeout=PATIENCE):
        caplog.clear()
        policy = RetryPolicy(timeout=timeout, first_pause=3600, closing=PATIENCE)
        with closing(Receivers(Alerting(webhooks=(url,)), policy=policy)) as receivers:
            receivers.send([alert()])
        assert "cret" not in caplog.text
        if receivers.deliveries()["webhook"].sent:
            return None
        [failure] = [text for text in caplog.messages if text.startswith("Can't deliver")]
        return failure.partition(": ")[2].removesuffix(".")

    return post


@pytest.fixture
def get(monkeypatch):
    """Fetches a schema, and returns None or the cause for which the registry counts as down."""

    def get(url, timeout=PATIENCE):
        monkeypatch.setattr(schema_registry, "_TIMEOUT", timeout)
        try:
            assert SchemaRegistry(url, {}).schema(1).text == "[]"
        except RegistryDownError as error:
            return str(error)

    return get


@pytest.fixture(params=["post", "get"])
def ask(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    certify(folder, "server", "-nodes")
    line = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=localhost"
    openssl(folder, f"{line} -keyout old.key -out old.crt")
    return folder


def tls_of(folder, name="server"):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(folder / f"{name}.crt", folder / f"{name}.key")
    return tls


def redirect(location, status=302):
    return f"HTTP/1.0 {status} Moved\r\nLocation: {location}\r\n\r\n".encode()


def tunnel(handler):
    """Answer a CONNECT as a proxy does, for a port on loopback."""

    def copy(source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    port = int(handler.path.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port)) as far, ThreadPoolExecutor(1) as pool:
        handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        pool.submit(copy, far, handler.connection)
        copy(handler.connection, far)


def test_a_password_becomes_a_header_and_the_path_is_sent_as_it_was_given(ask):
    with scripted_server(OK) as server:
        assert ask(f"http://ann:se%2Fcret%40@{server.address}/a/../secret%2f%") is None
    [request] = server.requests
    assert request.path.removesuffix("/schemas/ids/1") == "/a/../secret%2f%"
    assert (request.headers["Authorization"], request.headers["Host"]) == (BASIC, server.address)


def test_a_url_may_have_a_query_and_no_path(post):
    with scripted_server(OK) as server:
        assert post(f"{server.url}?key=secret") is None
    assert server.requests[0].path.lstrip("/") == "?key=secret"


@pytest.mark.parametrize("scheme", ["http://", ""])
def test_the_environments_proxy_is_used_unless_no_proxy_names_the_host(ask, monkeypatch, scheme):
    with scripted_server(OK) as proxy, scripted_server(OK) as server:
        monkeypatch.setenv("HTTP_PROXY", f"{scheme}ann:se/cret%40@{proxy.address}")
        assert ask(f"{server.url}/hook") is None
        monkeypatch.setenv("no_proxy", "example.invalid, 127.0.0.1")
        assert ask(f"{server.url}/hook") is None
    [proxied], [direct] = proxy.requests, server.requests
    assert proxied.path == server.url + direct.path
    assert proxied.headers["Host"] == server.address
    assert proxied.headers["Proxy-Authorization"] == BASIC
    assert "Proxy-Authorization" not in direct.headers


def test_https_is_tunnelled_and_each_side_gets_only_its_own_password(
    ask, monkeypatch, certificates
):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "server.crt"))
    with (
        scripted_server(tunnel, b"HTTP/1.0 403 Forbidden\r\n\r\n") as proxy,
        scripted_server(OK, tls=tls_of(certificates)) as server,
    ):
        monkeypatch.setenv("https_proxy", f"http://ann:se%2Fcret%40@{proxy.address}/")
        assert ask(f"https://bob:secret@{server.address}") is None
        assert ask(server.url) == "Tunnel connection failed: 403 Forbidden"
    connect, [request] = proxy.requests[0], server.requests
    assert (connect.path, connect.headers["Proxy-Authorization"]) == (server.address, BASIC)
    assert "Authorization" not in connect.headers
    assert "Proxy-Authorization" not in request.headers
    assert request.headers["Host"] == server.address


def test_a_certificate_must_be_trusted_and_name_the_host(post, get, monkeypatch, certificates):
    with scripted_server(OK, tls=tls_of(certificates)) as server:
        assert post(server.url).startswith("[SSL: CERTIFICATE_VERIFY_FAILED]")
        with pytest.raises(RnpstreamError, match=r"is not trusted: self.signed certificate\. Give"):
            get(server.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "server.crt"))
        assert (post(server.url), get(server.url)) == (None, None)
        assert "Hostname mismatch" in post(f"https://localhost:{server.server_port}")


def test_a_certificate_may_name_its_host_by_its_common_name_alone(ask, monkeypatch, certificates):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "old.crt"))
    with scripted_server(OK, tls=tls_of(certificates, "old")) as server:
        assert ask(f"https://localhost:{server.server_port}") is None


def test_failures_are_told_in_the_systems_words(ask):
    with reserved_port() as port:
        assert ask(f"http://127.0.0.1:{port}/secret").endswith("] Connection refused")
    with reserved_port(listening=True) as port:
        assert ask(f"http://127.0.0.1:{port}/secret", timeout=0.05) == "timed out"
    with scripted_server(b"") as server:
        assert ask(f"{server.url}/secret") == "Remote end closed connection without response"
    with scripted_server(b"HTTP/1.0 503 secret\r\n\r\n") as server:
        assert ask(f"{server.url}/secret") == "status 503"


def test_a_malformed_answer_brings_neither_its_text_nor_the_url_into_the_log(post):
    with scripted_server(b"secret\r\n") as server:
        assert post(server.url) == "BadStatusLine"
    with scripted_server(b"HTTP/1.0 200 OK\r\nno colon\r\n\r\n") as server:
        assert post(f"{server.url}/secret") is None


def trickling(handler):
    """Send the start of a huge answer, a byte at a time, for as long as the server runs."""
    handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 1000000000\r\n\r\n")
    while not handler.server.ending.wait(0.01):
        handler.wfile.write(b" ")


def test_a_post_does_not_wait_for_a_body_that_trickles(post):
    with scripted_server(trickling) as server:
        assert post(server.url) is None


def test_an_answer_that_stalls_times_out(get):
    def stalling(handler):
        handler.wfile.write(OK[:-1])
        handler.server.ending.wait()

    with scripted_server(stalling) as server:
        assert get(server.url, timeout=0.2) == "timed out"


def test_an_answer_that_is_short_or_too_large_is_cut_off(get, monkeypatch):
    with scripted_server(OK[:-1], trickling) as server:
        assert get(server.url) == "its answer was cut off"
        monkeypatch.setattr(schema_registry, "_LARGEST_ANSWER", 5)
        assert get(server.url) == "its answer was cut off"


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_only_the_registry_is_followed_elsewhere_and_without_the_password(post, get, status):
    with (
        scripted_server(redirect("last one", status), OK) as other,
        scripted_server(redirect(f"{other.url}/a/b?c", status)) as server,
    ):
        assert post(server.url) == f"status {status}"
        assert not other.requests
        assert get(f"http://ann:secret@{server.address}") is None
    assert [request.path for request in other.requests] == ["/a/b?c", "/a/last%20one"]
    assert not any("Authorization" in request.headers for request in other.requests)


@pytest.mark.parametrize("location", ["/again", "file:///absent"])
def test_a_redirect_in_a_circle_or_out_of_http_stops_the_run(get, location):
    with (
        scripted_server(redirect(location)) as server,
        pytest.raises(RnpstreamError, match=r"answers with status 302\. Check the path"),
    ):
        get(server.url)
