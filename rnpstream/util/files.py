"""This module locks and syncs files, for the state and for the outputs."""

from __future__ import annotations

import os
from pathlib import Path

from rnpstream.errors import RnpstreamError


def lock(descriptor: int, name: str) -> None:
    """Keep other processes out until the descriptor is closed, or this process dies."""
    import fcntl  # only the daemon locks, and the library must import without POSIX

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
