"""Waiting for what another thread or process does."""

import time

# Only a failing test waits so long. Others may wait for kernels to compile on a busy machine.
PATIENCE = 300  # seconds


def wait_for(condition):
    """The first true result of `condition`. A server that is not up yet counts as false."""
    deadline, cause = time.monotonic() + PATIENCE, None
    while True:
        is_last_try = time.monotonic() > deadline
        try:
            if found := condition():
                return found
        except OSError as error:
            cause = error
        if is_last_try:
            raise AssertionError(f"waited {PATIENCE} s in vain") from cause
        time.sleep(0.02)
