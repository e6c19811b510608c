"""`rnpstream features`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from rnpstream.cli.files import log_found, mined
from rnpstream.cli.options.bundles import (
    mining_options,
    reading_options,
    reporting_options,
    retention_options,
    shard_options,
)
from rnpstream.cli.options.command import command
from rnpstream.cli.output import cell, print_csv
from rnpstream.decoding.options import Reading
from rnpstream.model.options import Mining, Reporting, Retention

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Supports
    from rnpstream.engine.shards import OpenShards


@command
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@reading_options
@mining_options
@reporting_options()
@retention_options()
@shard_options
def features(
    files: tuple[str, ...],
    reading: Reading,
    mining: Mining,
    reporting: Reporting,
    retention: Retention,
    shards: OpenShards | None,
) -> None:
    """Write each user's support of each pattern, as CSV.

    There is a row for each user, and a column for each pattern that mine would print.

    \b
      rnpstream features orders.csv --user customer --item sku --top 100 > features.csv
    """
    with mined(files, reading, mining, reporting, retention, shards) as found:
        patterns, tally, sequences = found
        supports = sequences.supports([pattern.itemsets for pattern in patterns])
    print_csv(["user", *(cell(str(p)) for p in patterns)], _rows(supports, len(patterns)))
    log_found(patterns, tally)


def _rows(supports: Supports, width: int) -> Iterator[list[str]]:
    """One at a time, because the whole table is mostly zeros and may not fit in memory."""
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
    """Numbers first and by value, so that an SPMF file's sequences keep their order."""
    number = user.isascii() and user.isdigit()
    return not number, len(user) * number, user
