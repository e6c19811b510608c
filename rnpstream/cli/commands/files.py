"""This module defines `inspect`, `mine` and `features`, the commands that take files alone."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

import click

from rnpstream.analysis.options import PLAIN_LISTING, Listing
from rnpstream.cli.flags import command
from rnpstream.cli.option_groups import (
    file_inputs,
    files_argument,
    listing_options,
    mining_options,
    reading_options,
    reporting_options,
    retention_options,
    shard_options,
)
from rnpstream.cli.output import (
    Style,
    cell,
    print_csv,
    print_patterns,
    progress_shown,
    refuse_spmf,
    style_options,
)
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.sources.inputs import sources_of
from rnpstream.util.text import counted, printable

if TYPE_CHECKING:
    from rnpstream.api.results import Patterns
    from rnpstream.decoding.result import Tally
    from rnpstream.engine.sequences import Sequences, Supports
    from rnpstream.engine.shard import OpenShards


log = logging.getLogger(__name__)


@command
@files_argument
@reading_options
def inspect(files: tuple[str, ...], reading: Reading) -> None:
    """Show how files will be read, and propose their fields.

    It prints the format, the fields with sample values, the counts of users, items and itemsets,
    the span of time, a few sequences, every warning, and the command that mines the files.

    \b
      rnpstream inspect orders.csv
    """
    from rnpstream.cli.inspection import inspection

    inputs = file_inputs(files, reading)
    if any(map(is_kafka, sources_of(inputs))):
        raise UsageError("this command reads files. Save some of the topic's values in one")
    faults = []
    for number, each in enumerate(inputs):
        if each.name or len(inputs) > 1:
            click.echo("\n" * bool(number) + printable(f"Input {number + 1}: {each}") + "\n")
        try:
            for line in inspection(each.sources, each.reading):
                click.echo(printable(line))
        except UsageError as error:
            if len(inputs) == 1:
                raise
            click.echo("\n" + printable(f"By itself it can't be mined: {error}"))
            if each.reading.anonymous_id:
                click.echo("That does no harm if it only links anonymous ids to users.")
            else:
                faults.append(error)
    if faults:
        raise faults[0]


@command
@files_argument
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
    filters: PatternFilters,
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
    with _mined(files, reading, mining, filters, retention, shards, listing) as found:
        patterns, tally, _ = found
    print_patterns(patterns, style, listing.needs_statistics)
    _log_found(patterns, tally)


@command
@files_argument
@reading_options
@mining_options
@reporting_options()
@retention_options()
@shard_options
def features(
    files: tuple[str, ...],
    reading: Reading,
    mining: Mining,
    filters: PatternFilters,
    retention: Retention,
    shards: OpenShards | None,
) -> None:
    """Write each user's support of each pattern, as CSV.

    There is a row for each user, and a column for each pattern that mine would print.

    \b
      rnpstream features orders.csv --user customer --item sku --top 100 > features.csv
    """
    with _mined(files, reading, mining, filters, retention, shards) as found:
        patterns, tally, sequences = found
        supports = sequences.supports([pattern.itemsets for pattern in patterns])
    print_csv(["user", *(cell(str(p)) for p in patterns)], _rows(supports, len(patterns)))
    _log_found(patterns, tally)


@contextmanager
def _mined(
    files: Sequence[str],
    reading: Reading,
    mining: Mining,
    filters: PatternFilters,
    retention: Retention,
    shards: OpenShards | None,
    listing: Listing = PLAIN_LISTING,
) -> Iterator[tuple[Patterns, Tally, Sequences]]:
    """Mine the files. The sequences last as long as the block."""
    from rnpstream.api.batch import load_events, patterns_of
    from rnpstream.api.inputs import count_ties, read_files
    from rnpstream.engine.coordinator import Engine

    with progress_shown() as progress:
        inputs = file_inputs(files, reading)
        events, tally = read_files(inputs, retention.needs_time(mining.limits), progress)
        with closing(Engine(mining, retention, filters, shards, once=True)) as engine:
            load_events(engine, events)
            count_ties(tally, reading, engine.sequences)
            yield patterns_of(engine, listing, progress), tally, engine.sequences


def _log_found(patterns: Patterns, tally: Tally) -> None:
    found = counted(len(patterns), "pattern")
    log.info("Found %s at minsup %d. %s", found, patterns.minsup, tally.summary())


def _rows(supports: Supports, width: int) -> Iterator[list[str]]:
    """Yield one at a time, because the whole table is mostly zeros and may not fit in memory."""
    users, rows, columns, values = supports
    by_row = rows.argsort(kind="stable")
    starts = rows[by_row].searchsorted(range(len(users) + 1)).tolist()
    for row in sorted(range(len(users)), key=lambda row: _order(users[row])):
        own = by_row[starts[row] : starts[row + 1]]
        cells = ["0"] * width
        for column, value in zip(columns[own].tolist(), values[own].tolist(), strict=True):
            cells[column] = str(value)
        yield [cell(users[row]), *cells]


def _order(user: str) -> tuple[bool, int, str]:
    """Put numbers first and by value, so that an SPMF file's sequences keep their order."""
    number = user.isascii() and user.isdigit()
    return not number, len(user) * number, user
