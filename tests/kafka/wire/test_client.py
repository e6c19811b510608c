"""Connecting, retrying and giving up."""

import runpy
import socket
import threading
import tomllib
from contextlib import closing

import pytest
from kafka import errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire import internals
from rnpstream.kafka.wire.client import retrying
from rnpstream.kafka.wire.connections import connect, interruptible
from rnpstream.kafka.wire.errors import StoppedError, TransientError, translating
from tests.support.command import ROOT
from tests.support.ports import reserved_port


def test_one_broker_that_answers_will_do_and_its_socket_gets_the_buffer_sizes(broker):
    settings = Settings.parse(["receive.buffer.bytes=20000", "send.buffer.bytes=30000"])
    with reserved_port(listening=True) as hung, reserved_port() as dead:
        servers = [f"127.0.0.1:{dead}", f"127.0.0.1:{hung}", broker.address]
        client, connections = connect(servers, settings, threading.Event())
    with closing(client):
        client.list_topics()
        (connection,) = connections.least_used_connections()
        ask = connection.transport._sock.getsockopt
        sizes = [ask(socket.SOL_SOCKET, kind) for kind in (socket.SO_RCVBUF, socket.SO_SNDBUF)]
    assert sizes in ([20_000, 30_000], [40_000, 60_000])  # Linux doubles them


def test_a_failed_attempt_leaves_no_thread():
    settings = Settings.parse(["client.id=failing"])
    with reserved_port() as dead, pytest.raises(TransientError, match=f":{dead}.*ECONNREFUSED"):
        connect([f"127.0.0.1:{dead}"], settings, threading.Event())
    assert not [thread for thread in threading.enumerate() if "failing" in thread.name]


def test_the_version_that_was_tried_is_the_one_that_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (pin,) = [line for line in project["dependencies"] if line.startswith("kafka-python")]
    assert pin.endswith(f"=={internals.TRIED}")


def test_a_private_name_that_is_gone_is_named_with_the_version_to_install(monkeypatch):
    monkeypatch.delattr(internals.KafkaConnectionManager, "_build_transport")
    with pytest.raises(RnpstreamError, match=f"_build_transport.*kafka-python=={internals.TRIED}"):
        runpy.run_path(internals.__file__)


def test_a_stop_ends_the_wait_for_a_broker_that_never_answers():
    stop = threading.Event()
    threading.Timer(0.1, stop.set).start()
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(StoppedError):
        connect([f"127.0.0.1:{silent.getsockname()[1]}"], Settings(), stop)


def test_a_call_that_hangs_times_out():
    release = threading.Event()
    with pytest.raises(errors.KafkaTimeoutError):
        interruptible(release.wait, threading.Event(), timeout=0.1)
    release.set()


class Impatient(threading.Event):
    """Notes each wait instead of making it."""

    def __init__(self):
        super().__init__()
        self.waits = []

    def wait(self, timeout=None):
        self.waits.append(timeout)
        return self.is_set()


def failing(*failures):
    pending = list(failures)

    def action():
        if pending:
            with translating():
                raise pending.pop(0)
        return "done"

    return action


def test_backoff_grows_to_a_bound_and_is_logged_once_a_minute(caplog):
    stop = Impatient()
    assert retrying(failing(*[errors.KafkaTimeoutError()] * 2000), stop, "reading") == "done"
    assert stop.waits[0] < 0.3
    assert max(w for n, w in enumerate(stop.waits) if sum(stop.waits[:n]) < 15) < 1
    assert max(stop.waits) == stop.waits[-1] == 5
    assert caplog.text.count("will be tried again") == pytest.approx(sum(stop.waits) / 60, rel=0.1)


def test_a_change_of_leader_is_waited_out_in_silence(caplog):
    action = failing(errors.UnknownBrokerIdError(-1), errors.CoordinatorNotAvailableError())
    assert retrying(action, Impatient(), "reading") == "done"
    assert not caplog.text


def test_a_stop_ends_the_retries():
    stop = Impatient()
    stop.set()
    with pytest.raises(StoppedError):
        retrying(failing(errors.KafkaTimeoutError()), stop, "reading")


def test_a_lasting_error_is_not_retried():
    with pytest.raises(RnpstreamError, match=r"reading failed: .*ACLs"):
        retrying(failing(errors.TopicAuthorizationFailedError()), Impatient(), "reading")
