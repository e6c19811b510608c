"""Moved."""

from rnpstream.daemon.recovery.rebuild import MOST_LOSSES as MOST_LOSSES  # FORWARD
