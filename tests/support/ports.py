"""Ports on loopback."""

import socket
from contextlib import ExitStack, contextmanager


def free_port():
    return free_ports(1)[0]


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


@contextmanager
def reserved_port(listening=False):
    """A port that refuses connections, or if `listening` takes them and never answers."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        yield held.getsockname()[1]
