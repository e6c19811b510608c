"""Moved."""

from rnpstream.daemon.control import NewConfig as NewConfig  # FORWARD
