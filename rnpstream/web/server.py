"""This module binds the HTTP server's port, and runs the server on a thread of its own."""

from __future__ import annotations

import errno
import logging
import os
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from rnpstream.errors import UsageError
from rnpstream.model.options import Retention
from rnpstream.web.access import Access, is_loopback
from rnpstream.web.app import application
from rnpstream.web.snapshot import SiteSnapshot

log = logging.getLogger(__name__)

_STOP_SECONDS = 1.0
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^\[\]]+)\]|(?P<name>[^\s:/\[\]]+)):(?P<port>[0-9]{1,5})")


@contextmanager
def serve(listen: str, retention: Retention) -> Iterator[SiteSnapshot]:
    """Serve on `HOST:PORT` within the block, and yield the observer whose news is served."""
    host, port = _parse(listen)
    with _bind(host, port, listen) as listener:
        bound, port = listener.getsockname()[:2]
        token = os.environ.get("RNPSTREAM_TOKEN", "").strip() or None
        access = Access(host, port, is_loopback(bound), token)
        snapshot = SiteSnapshot(retention, f"http://{listen.rpartition(':')[0]}:{port}/")
        with running(snapshot, access, listener):
            if access.loopback or token:
                log.info("The dashboard is at %s", snapshot.url)
            else:
                log.warning(
                    "%s serves only metrics and health: off loopback, the dashboard and the API "
                    "need RNPSTREAM_TOKEN to be set.",
                    snapshot.url,
                )
            yield snapshot


@contextmanager
def running(snapshot: SiteSnapshot, access: Access, listener: socket.socket) -> Iterator[None]:
    # Connections inherit this. Without it each answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        application(snapshot, access),
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",  # else any client could fill the log with malformed requests
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        snapshot.analyst.close()
        thread.join(_STOP_SECONDS / 2)
        server.force_exit = True  # a client is slow to take its answer
        thread.join(_STOP_SECONDS / 2)


def _parse(listen: str) -> tuple[str, int]:
    found = _ADDRESS.fullmatch(listen)
    if not found or int(found["port"]) > 65535:
        raise UsageError(
            f"--listen takes HOST:PORT, such as 127.0.0.1:8642 or [::1]:8642, not {listen!r}"
        )
    return found["ipv6"] or found["name"], int(found["port"])


def _bind(host: str, port: int, listen: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that can't be encoded
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        taken = number == errno.EADDRINUSE
        hint = ". Choose another with --listen (port 0 picks a free one), or --listen off" * taken
        raise UsageError(f"can't listen on {listen}: {cause}{hint}") from None
