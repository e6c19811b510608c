"""Moved."""

from rnpstream.kafka.wire.errors import StoppedError as StoppedError  # FORWARD
