import logging
import socket
import threading

import httpx
import pytest

from rnpstream.errors import UsageError
from rnpstream.model.options import Retention
from rnpstream.web.server import serve
from tests.support.waiting import PATIENCE


def port_of(snapshot):
    return httpx.URL(snapshot.url).port


def test_port_zero_picks_a_port_and_says_which(caplog):
    caplog.set_level(logging.INFO)
    with serve("127.0.0.1:0", Retention()) as snapshot:
        assert httpx.get(snapshot.url + "healthz", trust_env=False, timeout=PATIENCE).text == "ok\n"
    assert snapshot.url in caplog.text


def test_a_taken_port_is_a_clear_error_and_a_freed_one_is_not(port, monkeypatch):
    monkeypatch.setattr("rnpstream.web.server._STOP_SECONDS", PATIENCE)
    address = f"127.0.0.1:{port}"
    with serve(address, Retention()) as first:
        httpx.get(first.url, trust_env=False, timeout=PATIENCE)
        with pytest.raises(UsageError, match=f"{address}: Address already in use. Choose"):
            serve(address, Retention()).__enter__()
    with serve(address, Retention()) as second:
        assert second.url == first.url


@pytest.mark.parametrize(
    "listen", ["8642", ":8642", "localhost", "localhost:x", "::1:80", "localhost:70000", "a b:1"]
)
def test_a_bad_address_says_what_is_wanted(listen):
    with pytest.raises(UsageError, match="takes HOST:PORT"):
        serve(listen, Retention()).__enter__()


def test_it_stops_although_a_client_is_halfway_through_a_request(caplog):
    with socket.socket() as client:
        with serve("localhost:0", Retention()) as snapshot:
            [thread] = [one for one in threading.enumerate() if one.name == "http"][-1:]
            client.connect(("127.0.0.1", port_of(snapshot)))
            client.sendall(b"GET /api/status HTTP/1.1\r\nHost: local")
        thread.join(PATIENCE)
        assert not thread.is_alive()
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


def test_the_token_comes_from_the_environment_and_is_never_logged(monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "rnpstream")
    monkeypatch.setenv("RNPSTREAM_TOKEN", "open-sesame\n")
    with (
        serve("127.0.0.1:0", Retention()) as snapshot,
        httpx.Client(trust_env=False, timeout=PATIENCE) as client,
    ):
        url = snapshot.url + "api/status"
        assert client.get(url).status_code == 401
        assert client.get(url, headers={"Authorization": "Bearer open-sesame"}).status_code == 200
    assert snapshot.url in caplog.text
    assert "sesame" not in caplog.text
