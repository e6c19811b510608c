"""`rnpstream explain`."""

from __future__ import annotations

import logging

import click

from rnpstream.cli.files import CommandInput, progress_shown
from rnpstream.cli.options.bundles import input_options
from rnpstream.cli.options.command import command, option
from rnpstream.cli.output import Style, print_json, style_options
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.pattern_parser import parse_pattern

log = logging.getLogger(__name__)

_DRAWN = 10  # users


@command
@click.argument("text", metavar="PATTERN")
@option(
    "--limit",
    type=kinds.COUNT,
    help=f"Only the N users with most occurrences. Default: all, or {_DRAWN} in a drawing.",
)
@input_options
@style_options
def explain(text: str, source: CommandInput, limit: int | None, style: Style) -> None:
    """Show who has a pattern, and where each occurrence lies.

    Write PATTERN in any form that rnpstream prints: in brackets, with arrows or as JSON. It need
    not be frequent.

    \b
      rnpstream explain '[coffee]["oat milk"]' orders.csv --user customer --item product
    """
    pattern = parse_pattern(text)
    if style not in ("table", "json"):
        raise UsageError(f"explain writes a table or json, not {style}")
    from rnpstream.analysis.explanation import occurrences_record, occurrences_summary, slips

    with progress_shown() as progress:
        loaded = source.load(progress)
        sequences = loaded.sequences
        sequences.limits.check_steps(len(pattern))
        progress("Counting", 0, None)
        timelines = sequences.occurrences(pattern, limit or (_DRAWN if style == "table" else None))
    if style == "table":
        from rnpstream.cli.terminal.timeline import print_timelines

        print_timelines(pattern, timelines, sequences.limits)
    else:
        print_json(map(occurrences_record, timelines))
    for warning in slips(text, pattern, sequences):
        log.warning("%s", warning)
    log.info("%s %s", occurrences_summary(pattern, sequences, len(timelines)), loaded.summary)
