"""This module locks and syncs files, for the state and for the outputs."""

from __future__ import annotations

import os
from pathlib import Path

from rnpstream.errors import RnpstreamError, UsageError


def require_locks(name: str) -> None:
    """Refuse a system without POSIX's locks. Only the daemon's state and outputs need them."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise UsageError(
            f"{name} must be locked, which needs a POSIX system such as Linux"
        ) from None


def lock(descriptor: int, name: str) -> None:
    """Keep other processes out until the descriptor is closed, or this process dies."""
    require_locks(name)
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise RnpstreamError(f"{name} is in use: another rnpstream has locked it") from None


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
