"""Ports on loopback."""

import random
import socket
from contextlib import contextmanager

# Above the ports of Ray's workers, and below those that the system gives to a client or to a
# server that asks for port 0. So nothing takes one of these unless it asks for that very number.
_PORTS = range(20_000, 32_768)
_claims = []


def free_port():
    """Return a port that nothing listens on, and that no other test will be given.

    This process keeps the UDP port of the same number, which tells other test processes that the
    TCP port is spoken for, even before its server starts or while that is down.
    """
    for port in random.SystemRandom().sample(_PORTS, 1000):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise AssertionError(f"found no free port in {_PORTS}")


def free_ports(count):
    return [free_port() for _ in range(count)]


@contextmanager
def reserved_port(listening=False):
    """A port that refuses connections, or if `listening` takes them and never answers."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        yield held.getsockname()[1]
