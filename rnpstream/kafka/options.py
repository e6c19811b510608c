"""The options of a run that reads from Kafka or writes to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from rnpstream.errors import UsageError
from rnpstream.kafka.settings import Settings
from rnpstream.model import kinds
from rnpstream.model.declaration import option
from rnpstream.util.times import SECOND


@dataclass(frozen=True, slots=True, kw_only=True)
class KafkaOptions:
    """The options for Kafka. A run that has no topic ignores them."""

    group_id: str = option(
        kinds.TEXT,
        "The consumer group that offsets are committed to. Default: {default}.",
        default="rnpstream",
        metavar="NAME",
    )
    start: Literal["earliest", "latest"] = option(
        kinds.choice("WHERE", "earliest", "latest"),
        "Where a first start begins: earliest (default) or latest.",
        default="earliest",
        name="from",
    )
    until_end: bool = option(
        kinds.SWITCH, "Stop at the end that the topics had at start.", default=False
    )
    idle: int = option(
        kinds.DURATION,
        "The watermark stops waiting for a partition with nothing new for D. Default: {default}.",
        default=10 * SECOND,
    )
    accept_data_loss: bool = option(
        kinds.SWITCH,
        "Go on when records were deleted before they were read, or a topic was recreated.",
        default=False,
    )
    settings: Settings = option(
        kinds.TEXT,
        "A client setting, such as security.protocol=SSL. Give a secret as env:NAME or file:PATH.",
        name="kafka",
        metavar="KEY=VALUE",
        repeatable=Settings.parse,
    )
    reader: Literal["kafka-python", "confluent"] = option(
        kinds.choice("NAME", "kafka-python", "confluent"),
        "The library that reads: kafka-python (default) or confluent.",
        default="kafka-python",
        name="kafka_reader",
    )

    def __post_init__(self) -> None:
        if not self.group_id.strip():
            raise UsageError("--group-id can't be empty")
