"""`rnpstream run`: the daemon."""

from __future__ import annotations

import logging
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

import click

from rnpstream.alerts.options import Alerting
from rnpstream.cli import logs, values
from rnpstream.cli.alert_options import alert_options
from rnpstream.cli.frame import command, option
from rnpstream.cli.kafka_options import kafka_options
from rnpstream.cli.output import json_option
from rnpstream.cli.shard_options import shard_options
from rnpstream.cli.shared_options import (
    mining_options,
    reading_options,
    reporting_options,
    retention_options,
)
from rnpstream.daemon.plan import DEFAULT_BATCH, DEFAULT_GAP_RECORDS, Plan
from rnpstream.kafka.options import KafkaOptions
from rnpstream.options import DEFAULT_MAX_HISTORY, Mining, Reading, Reporting, Retention

if TYPE_CHECKING:
    from rnpstream.engine.shards import OpenShards

log = logging.getLogger("rnpstream")

DEFAULT_LISTEN = "127.0.0.1:8642"


@command
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@reading_options
@mining_options
@reporting_options
@retention_options(DEFAULT_MAX_HISTORY)
@option("--follow", is_flag=True, section="Streaming", help="Wait for more, as tail -F does.")
@option(
    "--batch",
    type=values.COUNT,
    default=DEFAULT_BATCH,
    section="Streaming",
    help=f"Close an epoch after N records. Default: {DEFAULT_BATCH:,}.",
)
@option(
    "--interval",
    type=values.DURATION,
    default="1s",
    section="Streaming",
    help="On a live source, also close one after D, if anything came. Default: 1s.",
)
@option(
    "--gap-records",
    type=values.COUNT,
    default=DEFAULT_GAP_RECORDS,
    section="Streaming",
    help="Records more than a window ahead are rejected, unless N come in a row. "
    f"Default: {DEFAULT_GAP_RECORDS}.",
)
@option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    section="Streaming",
    help="Keep state in this folder, so that a restart goes on where this run stops.",
)
@option(
    "--listen",
    metavar="HOST:PORT",
    section="Streaming",
    help="Serve the dashboard, metrics and health here, or `off`. "
    f"Default: {DEFAULT_LISTEN} if the source ends only when stopped, else off.",
)
@option(
    "--output",
    metavar="TO",
    multiple=True,
    section="Output",
    help="- for stdout (default), a JSON Lines file, or kafka://HOST:PORT/TOPIC. Repeatable.",
)
@option("--dead-letter", metavar="TO", section="Output", help="Where rejected records go.")
@option(
    "--min-change",
    type=values.PERCENTAGE,
    default="0%",
    section="Output",
    help="Publish an update only once support has moved this far. Default: 0%.",
)
@json_option
@kafka_options
@alert_options
@shard_options
def run(
    sources: tuple[str, ...],
    reading: Reading,
    mining: Mining,
    reporting: Reporting,
    retention: Retention,
    follow: bool,
    batch: int,
    interval: int,
    gap_records: int,
    state: Path | None,
    listen: str | None,
    output: tuple[str, ...],
    dead_letter: str | None,
    min_change: Fraction,
    as_json: bool,
    kafka: KafkaOptions,
    alerting: Alerting | None,
    shards: OpenShards | None,
) -> None:
    """Keep the patterns of a stream current, and publish how they change.

    SOURCE is files, read in the order given, or - for stdin, or kafka://HOST:PORT/TOPIC.
    """
    from rnpstream.cli.endpoints import Endpoints
    from rnpstream.cli.running import run_source

    logs.log_times()
    reporting = replace(reporting, min_change=min_change)
    plan = Plan(
        mining, retention, reporting, reading, batch, interval, gap_records, alerting, shards
    )
    ends = Endpoints(sources, output, dead_letter, state, follow, kafka)
    stop = Event()
    with ExitStack() as stack:
        source = stack.enter_context(closing(ends.open_source(plan, stop)))
        if listen is None and source.live and (follow or ends.from_kafka):
            listen = DEFAULT_LISTEN
        tally = run_source(
            source,
            plan,
            sources[0] if len(sources) == 1 else f"{sources[0]} and {len(sources) - 1} more",
            as_json,
            listen=None if listen == "off" else listen,
            targets=ends.open_targets(stack),
            to_stdout=not output or "-" in output,
            progress=getattr(source, "progress", None),
            stop=stop,
        )
    # An empty topic is no mistake, as an empty file is.
    if not stop.is_set() and (tally.records or not ends.from_kafka):
        tally.require_usable(source.decoder)
    log.info("%s", tally.summary())
