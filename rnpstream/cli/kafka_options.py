"""The options for Kafka."""

from __future__ import annotations

from typing import Literal

import click

from rnpstream.cli import values
from rnpstream.cli.frame import bundle, option
from rnpstream.errors import UsageError
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.settings import Settings

_DEFAULT = KafkaOptions()


@bundle(
    "kafka",
    "Kafka",
    option(
        "--group-id",
        metavar="NAME",
        default=_DEFAULT.group_id,
        help="The consumer group that offsets are committed to. Default: rnpstream.",
    ),
    option(
        "--from",
        "start",
        type=click.Choice(["earliest", "latest"]),
        metavar="WHERE",
        default=_DEFAULT.start,
        help="Where a first start begins: earliest (default) or latest.",
    ),
    option("--until-end", is_flag=True, help="Stop at the end that the topics had at start."),
    option(
        "--idle",
        type=values.DURATION,
        default="10s",
        help="The clock stops waiting for a partition with nothing new for D. Default: 10s.",
    ),
    option(
        "--accept-data-loss",
        is_flag=True,
        help="Go on when records were deleted before they were read, or a topic was recreated.",
    ),
    option(
        "--kafka",
        "settings",
        metavar="KEY=VALUE",
        multiple=True,
        help="A client setting, such as security.protocol=SSL. Give a secret as env:NAME or "
        "file:PATH. Repeatable.",
    ),
    option(
        "--kafka-reader",
        "reader",
        type=click.Choice(["kafka-python", "confluent"]),
        metavar="NAME",
        default=_DEFAULT.reader,
        help="The library that reads: kafka-python (default), or the faster confluent.",
    ),
)
def kafka_options(
    group_id: str,
    start: Literal["earliest", "latest"],
    until_end: bool,
    idle: int,
    accept_data_loss: bool,
    settings: tuple[str, ...],
    reader: Literal["kafka-python", "confluent"],
) -> KafkaOptions:
    if not group_id.strip():
        raise UsageError("--group-id can't be empty")
    parsed = Settings.parse(settings)
    return KafkaOptions(group_id, start, until_end, idle, accept_data_loss, reader, parsed)
