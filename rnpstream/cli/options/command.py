"""Moved."""

from rnpstream.cli.flags import command as command  # FORWARD
