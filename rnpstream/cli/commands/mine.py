"""`rnpstream mine`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from rnpstream.cli.options.bundles import (
    mining_options,
    reading_options,
    reporting_options,
    retention_options,
    shard_options,
)
from rnpstream.cli.options.command import command
from rnpstream.cli.output import Style, print_patterns, style_options
from rnpstream.decoding.options import Reading
from rnpstream.model.options import Mining, Reporting, Retention

if TYPE_CHECKING:
    from rnpstream.engine.shards import OpenShards


@command
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@reading_options
@mining_options
@reporting_options()
@retention_options()
@style_options
@shard_options
def mine(
    files: tuple[str, ...],
    reading: Reading,
    mining: Mining,
    reporting: Reporting,
    retention: Retention,
    style: Style,
    shards: OpenShards | None,
) -> None:
    """Mine files once, and print the patterns.

    The highest support comes first. A FILE is CSV, JSON Lines, a JSON array, Parquet or SPMF,
    maybe gzipped; - is stdin.

    \b
      rnpstream mine orders.csv --user customer --time date --item sku --best 20
    """
    from rnpstream.api.batch import mine_events
    from rnpstream.cli.files import events_of, log_found

    with events_of(files, reading, retention.needs_time(mining.limits), then="Mining") as (
        events,
        tally,
    ):
        patterns = mine_events(events, mining, retention, reporting, shards)
    print_patterns(patterns, style)
    log_found(patterns, tally)
