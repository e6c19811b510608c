"""Moved."""

from rnpstream.kafka.partitions import Partition as Partition  # FORWARD
