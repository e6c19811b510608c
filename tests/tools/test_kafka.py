"""tools/kafka, as its users call it."""

import os
import socket
import subprocess
import sys

import pytest

from tests.support.broker import TOOL, require_java
from tests.support.ports import free_port


def tool(*arguments, **options):
    line = [sys.executable, TOOL, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, **options)


def test_starting_a_running_broker_prints_its_address(broker):
    done = tool("start", broker.port)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, broker.address)


def test_a_running_broker_is_not_wiped(broker):
    topic = broker.topic()
    broker.produce(topic, ["kept"])
    assert "Stop it first" in tool("start", broker.port, "--fresh").stderr
    assert [record.value for record in broker.read(topic)] == [b"kept"]


def test_it_says_that_java_is_missing(tmp_path):
    done = tool("start", free_port(), env={**os.environ, "PATH": str(tmp_path)})
    assert done.returncode == 1
    assert "Java 17" in done.stderr


def test_it_leaves_another_listener_alone():
    require_java()
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert "not free" in tool("start", port).stderr
        assert tool("stop", port).returncode == 0
        socket.create_connection(("127.0.0.1", port)).close()


def test_a_broker_ends_with_its_lifetime():
    require_java()
    port = free_port()
    assert "did not start" in tool("start", port, "--lifetime", 0.2).stderr
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))
    tool("stop", port, "--delete")
