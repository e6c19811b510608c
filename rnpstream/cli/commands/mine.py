"""`rnpstream mine`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from rnpstream.analysis.options import Listing
from rnpstream.cli.files import log_found, mined
from rnpstream.cli.options.bundles import (
    listing_options,
    mining_options,
    reading_options,
    reporting_options,
    retention_options,
    shard_options,
)
from rnpstream.cli.options.command import command
from rnpstream.cli.output import Style, print_patterns, refuse_spmf, style_options
from rnpstream.decoding.options import Reading
from rnpstream.model.options import Mining, Reporting, Retention

if TYPE_CHECKING:
    from rnpstream.engine.shards import OpenShards


@command
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@reading_options
@mining_options
@reporting_options()
@listing_options
@retention_options()
@style_options
@shard_options
def mine(
    files: tuple[str, ...],
    reading: Reading,
    mining: Mining,
    reporting: Reporting,
    listing: Listing,
    retention: Retention,
    style: Style,
    shards: OpenShards | None,
) -> None:
    """Mine files once, and print the patterns.

    The highest support comes first. A FILE is CSV, JSON, Parquet, a log or another of the
    formats below, maybe compressed, or a folder or a zip of them; - is stdin.

    \b
      rnpstream mine orders.csv --user customer --time date --item sku --best 20 --stats
    """
    if listing.stats:
        refuse_spmf(style, "--stats")
    with mined(files, reading, mining, reporting, retention, shards, listing) as found:
        patterns, tally, _ = found
    print_patterns(patterns, style, listing.needs_statistics)
    log_found(patterns, tally)
