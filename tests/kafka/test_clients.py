"""Connecting, retrying and giving up."""

import socket
import threading

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.clients import StoppedError, connect, interruptible, retrying
from rnpstream.kafka.settings import Settings
from tests.support.ports import free_port

KINDS = [KafkaConsumer, KafkaProducer, KafkaAdminClient]


@pytest.mark.parametrize("kind", KINDS)
def test_each_client_gets_the_settings_that_it_knows(broker, kind):
    settings = Settings.parse(["linger.ms=7", "fetch.min.bytes=9", "client.id=mine"])
    servers = [f"127.0.0.1:{free_port()}", broker.address]  # one broker that is up will do
    client = connect(kind, servers, settings, threading.Event())
    client.close()
    assert client.config["client_id"] == "mine"
    assert client.config.get("linger_ms") == (7 if kind is KafkaProducer else None)
    assert client.config.get("fetch_min_bytes") == (9 if kind is KafkaConsumer else None)


@pytest.mark.parametrize("kind", KINDS)
def test_a_failed_attempt_leaves_no_thread(kind):
    settings = Settings.parse(["client.id=failing"])
    with pytest.raises(errors.KafkaConnectionError, match="ECONNREFUSED"):
        connect(kind, [f"127.0.0.1:{free_port()}"], settings, threading.Event())
    assert not [thread for thread in threading.enumerate() if "failing" in thread.name]


def test_settings_that_clash_are_wrong_usage(broker):
    settings = Settings.parse(["request.timeout.ms=10", "fetch.max.wait.ms=20"])
    with pytest.raises(UsageError, match="fetch_max_wait_ms"):
        connect(KafkaConsumer, [broker.address], settings, threading.Event())


def test_a_stop_ends_the_wait_for_a_broker_that_never_answers():
    stop = threading.Event()
    threading.Timer(0.1, stop.set).start()
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(StoppedError):
        connect(KafkaProducer, [f"127.0.0.1:{silent.getsockname()[1]}"], Settings(), stop)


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
            raise pending.pop(0)
        return "done"

    return action


def test_backoff_grows_to_a_bound_and_is_logged_once_a_minute(caplog):
    stop = Impatient()
    assert retrying(failing(*[errors.KafkaTimeoutError()] * 2000), stop, "reading") == "done"
    assert stop.waits[0] < 0.3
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
