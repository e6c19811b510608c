"""`rnpstream due`."""

from __future__ import annotations

import logging

import click

from rnpstream.analysis.records import DueUser
from rnpstream.cli.files import CommandInput, progress_shown
from rnpstream.cli.options.bundles import input_options
from rnpstream.cli.options.command import command, option
from rnpstream.cli.output import (
    SCREENFUL,
    Style,
    default_limit,
    print_records,
    refuse_spmf,
    style_options,
)
from rnpstream.model import kinds
from rnpstream.model.pattern_parser import parse_pattern

log = logging.getLogger(__name__)


@command
@click.argument("text", metavar="PATTERN")
@option(
    "--limit",
    type=kinds.COUNT,
    help=f"Only the first N users. Default: all, or {SCREENFUL} on a terminal.",
)
@input_options
@style_options
def due(text: str, source: CommandInput, limit: int | None, style: Style) -> None:
    """List the users who have yet to take a pattern's last step.

    They have taken all the other steps, and not the last one since. Those who have only just passed
    their usual time come first.

    \b
      rnpstream due '[coffee][coffee]' orders.csv --user customer --time date --item product
      rnpstream due 'cart -> purchase' events.csv --item type
    """
    pattern = parse_pattern(text)
    refuse_spmf(style, "users")
    from rnpstream.analysis import due as analysis
    from rnpstream.analysis.explanation import slips

    analysis.check_due(pattern)
    with progress_shown() as progress:
        loaded = source.load(progress)
        progress("Counting", 0, None)
        users = analysis.due(loaded.dataset, pattern)
    shown = users[: limit or default_limit(style)]
    print_records(DueUser, shown, style)
    for warning in slips(text, pattern, loaded.sequences):
        log.warning("%s", warning)
    summary = analysis.due_summary(loaded.dataset, pattern, users)
    more = " A higher --limit shows more of them." if len(shown) < len(users) else ""
    log.log(logging.INFO if users else logging.WARNING, "%s%s %s", summary, more, loaded.summary)
