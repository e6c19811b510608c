"""Moved."""

from rnpstream.kafka.wire.batches import _locate as _locate  # FORWARD
from rnpstream.kafka.wire.batches import warm_up_unpack as warm_up_unpack  # FORWARD
