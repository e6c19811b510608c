"""Moved."""

from rnpstream.kafka.source import KafkaSource as KafkaSource  # FORWARD
