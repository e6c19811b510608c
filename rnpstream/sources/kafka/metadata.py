"""Moved."""

from rnpstream.kafka.positions import TopicMetadata as TopicMetadata  # FORWARD
