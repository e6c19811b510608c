"""`rnpstream inspect`: what is understood of some files."""

from __future__ import annotations

import click

from rnpstream.cli.options.bundles import reading_options
from rnpstream.cli.options.command import command
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka
from rnpstream.util.text import printable


@command
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@reading_options
def inspect(files: tuple[str, ...], reading: Reading) -> None:
    """Show how files will be read, and propose their fields.

    It prints the format, the fields with sample values, the counts of users, items and itemsets,
    the span of time, a few sequences, every doubt, and the command that mines the files.

    \b
      rnpstream inspect orders.csv
    """
    from rnpstream.cli.inspection import inspection

    if any(map(is_kafka, files)):
        raise UsageError("this command reads files. Save some of the topic's values in one")
    for line in inspection(files, reading):
        click.echo(printable(line))
