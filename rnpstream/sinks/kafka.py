"""Moved."""

from rnpstream.kafka.sink import DeadLetterTopic as DeadLetterTopic  # FORWARD
from rnpstream.kafka.sink import KafkaSink as KafkaSink  # FORWARD
from rnpstream.kafka.sink import MatchTopic as MatchTopic  # FORWARD
