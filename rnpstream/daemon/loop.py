"""Moved."""

from rnpstream.daemon.run import run_daemon as run_daemon  # FORWARD
