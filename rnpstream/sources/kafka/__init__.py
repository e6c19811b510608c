"""Moved."""

from rnpstream.kafka.wire import batches as batches  # FORWARD
