"""SIGINT and SIGTERM: finish the epoch if that is quick, else leave it to recovery."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE = 4.0  # seconds


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """A signal sets `stop`. A second one, or the end of the grace, acts as it would outside."""
    main = threading.main_thread()
    if threading.current_thread() is not main:
        yield
        return
    earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    left = threading.Event()

    def put_back() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def insist(number: int) -> None:
        stop.set()  # not in the handler, which may have interrupted the event's own lock
        if not left.wait(_GRACE):
            signal.pthread_kill(main.ident or 0, number)

    def handle(number: int, _: object) -> None:
        put_back()
        threading.Thread(target=insist, args=[number], name="stop", daemon=True).start()

    for number in earlier:
        signal.signal(number, handle)
    try:
        yield
    finally:
        left.set()
        put_back()
