"""Waiting for what another thread or process does."""

import time
from contextlib import suppress

PATIENCE = 120  # seconds


def wait_for(condition):
    """The first true result of `condition`. A server that is not up yet counts as false."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.02)
    raise AssertionError(f"waited {PATIENCE} s in vain")
