"""Moved."""

from rnpstream.kafka.wire.batches import Fetched as Fetched  # FORWARD
