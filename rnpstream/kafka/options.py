"""The options of a run that reads from Kafka or writes to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from rnpstream.kafka.settings import Settings
from rnpstream.times import SECOND


@dataclass(frozen=True, slots=True)
class KafkaOptions:
    group_id: str = "rnpstream"
    start: Literal["earliest", "latest"] = "earliest"  # of a topic that has no stored offsets
    until_end: bool = False
    idle: int = 10 * SECOND
    accept_data_loss: bool = False
    reader: Literal["kafka-python", "confluent"] = "kafka-python"
    settings: Settings = field(default_factory=Settings)
