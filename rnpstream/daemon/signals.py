"""On SIGINT or SIGTERM, the daemon finishes its epoch if that is quick. Else recovery will."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE = 4.0  # seconds


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Within the block, make SIGINT and SIGTERM set `stop`.

    A second signal, or the end of the grace period, has the effect that the signal has outside.
    """
    main = threading.main_thread()
    if threading.current_thread() is not main:
        yield
        return
    earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    left = threading.Event()

    def restore_handlers() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def repeat_after_grace(number: int) -> None:
        stop.set()  # not in the handler, which may have interrupted the event's own lock
        if not left.wait(_GRACE):
            signal.pthread_kill(main.ident or 0, number)

    def handle(number: int, _: object) -> None:
        restore_handlers()
        threading.Thread(target=repeat_after_grace, args=[number], name="stop", daemon=True).start()

    for number in earlier:
        signal.signal(number, handle)
    try:
        yield
    finally:
        left.set()
        restore_handlers()
