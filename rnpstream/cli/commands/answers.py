"""This module defines the commands that answer a question about files or a daemon's state."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click

from rnpstream.analysis.options import Highlighting, Presentation, Split
from rnpstream.analysis.records import Difference, DueUser, Highlight
from rnpstream.analysis.wording import text_table
from rnpstream.cli.flags import command, given, option, option_group
from rnpstream.cli.option_groups import (
    CommandInput,
    input_options,
    reporting_options,
    split_options,
)
from rnpstream.cli.output import (
    SCREENFUL,
    Style,
    default_limit,
    print_json,
    print_records,
    progress_shown,
    refuse_spmf,
    style_options,
)
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.model.pattern import parse_pattern
from rnpstream.util.text import printable

if TYPE_CHECKING:
    from rnpstream.analysis.comparison import Sides

log = logging.getLogger(__name__)

_FOR_EACH_SIDE = 10  # differences, on a terminal

_DRAWN = 10  # users

_DEFAULT_OUTPUT = "report.html"


@command
@option_group("highlighting", "Highlights", Highlighting)
@input_options
@style_options
def highlights(source: CommandInput, highlighting: Highlighting, style: Style) -> None:
    """Say what is surprising: the patterns that most exceed chance.

    It needs no threshold. Repeats, sequences and baskets take turns, and each tells something that
    the others don't. Chance is what the same users would have if the items were shuffled.

    \b
      rnpstream highlights orders.csv --user customer --time date --item product
    """
    refuse_spmf(style, "highlights")
    from rnpstream.analysis import highlights as analysis

    with progress_shown() as progress:
        loaded = source.load(progress)
        found = analysis.highlights(loaded.dataset, highlighting.count, progress)
    print_records(Highlight, found, style)
    summary = analysis.highlights_summary(loaded.dataset, found)
    log.log(logging.INFO if found else logging.WARNING, "%s %s", summary, loaded.summary)


@command
@option(
    "--limit",
    type=kinds.COUNT,
    help="Only the N patterns with the strongest evidence. Default: all, or on a terminal the "
    f"{_FOR_EACH_SIDE} clearest for each side.",
)
@split_options
@input_options
@option_group("mining", "Mining", Mining)  # without the limits, which `input_options` has
@reporting_options()
@style_options
def compare(
    source: CommandInput,
    split: Split,
    mining: Mining,
    filters: PatternFilters,
    limit: int | None,
    style: Style,
) -> None:
    """Show what one group of users, or one span of time, has more of.

    It mines each side, counts every pattern on both, and puts the strongest evidence first.

    \b
      rnpstream compare events.csv --item page --by type=purchase
      rnpstream compare orders.csv --user customer --item product --at 2025-11-01
    """
    refuse_spmf(style, "a comparison")
    if not split:
        raise UsageError(
            "compare needs --by FIELD=V to split the users, or --at TIME to split time"
        )
    from rnpstream.analysis import comparison

    with progress_shown() as progress:
        loaded = source.load(progress, split)
        sides = loaded.sides(split)
        differences = comparison.compare(sides, mining, filters, progress)
    shown = differences[:limit]
    if style == "table":
        shown = _print_tables(sides, shown, in_short=not limit and bool(default_limit(style)))
    else:
        print_records(Difference, shown, style)
    _warn(comparison.warnings_about(sides, differences))
    more = " --limit N shows the first N of all." if len(shown) < len(differences) else ""
    log.info("%s%s %s", comparison.comparison_summary(sides, differences), more, loaded.summary)


def _print_tables(sides: Sides, differences: list[Difference], in_short: bool) -> list[Difference]:
    """Print all the differences, or in short the clearest for each side. Return those printed."""
    from rnpstream.analysis.comparison import strongest
    from rnpstream.cli.terminal.printing import print_table

    sections: dict[str, Sequence[Difference]] = {"": differences}
    if in_short:
        for_a, for_b = strongest(differences, _FOR_EACH_SIDE)
        sections = {
            f"Commoner on side a, {sides.a_label}": for_a,
            f"Commoner on side b, {sides.b_label}": for_b,
            "The largest differences, all of which could be chance": (
                [] if for_a or for_b else differences[:_FOR_EACH_SIDE]
            ),
        }
    for title, rows in sections.items():
        print_table(text_table(Difference, rows, sides.users), printable(title))
    return [row for rows in sections.values() for row in rows]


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
    from rnpstream.analysis.explanation import typo_warnings

    analysis.check_due(pattern)
    with progress_shown() as progress:
        loaded = source.load(progress)
        progress("Counting", 0, None)
        users, summary = analysis.due(loaded.dataset, pattern)
    shown = users[: limit or default_limit(style)]
    print_records(DueUser, shown, style)
    _warn(typo_warnings(text, pattern, loaded.sequences))
    more = " A higher --limit shows more of them." if len(shown) < len(users) else ""
    log.log(logging.INFO if users else logging.WARNING, "%s%s %s", summary, more, loaded.summary)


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
    from rnpstream.analysis.explanation import (
        occurrences_record,
        occurrences_summary,
        typo_warnings,
    )

    with progress_shown() as progress:
        loaded = source.load(progress)
        sequences = loaded.sequences
        sequences.limits.check_steps(len(pattern))
        progress("Counting", 0, None)
        timelines = sequences.occurrences(pattern, limit or (_DRAWN if style == "table" else None))
    if style == "table":
        from rnpstream.cli.terminal.printing import print_timelines

        print_timelines(pattern, timelines, sequences.limits)
    else:
        print_json(map(occurrences_record, timelines))
    _warn(typo_warnings(text, pattern, sequences))
    log.info("%s %s", occurrences_summary(pattern, sequences, len(timelines)), loaded.summary)


@command
@option(
    "--output",
    metavar="FILE",
    multiple=True,  # as for `run`, with which it may share a config file
    section="The report",
    help=f"The HTML file to write, or - for stdout. Default: {_DEFAULT_OUTPUT}.",
)
@option_group("presentation", "The report", Presentation)
@split_options
@input_options
def report(
    output: tuple[str, ...], presentation: Presentation, split: Split, source: CommandInput
) -> None:
    """Write one HTML page that anyone can read.

    It has the highlights, a flow diagram of the common paths and loops, the time between steps,
    and a comparison if you give --by or --at. It needs no server and no network.

    \b
      rnpstream report orders.csv --user customer --item product --output orders.html
    """
    from rnpstream.api.report import check_output, report_of

    target = _target(output)
    if target != "-":
        check_output(target, source.files)
    with progress_shown() as progress:
        loaded = source.load(progress, split)
        page = report_of(loaded, split, presentation, progress)
    if target == "-":
        sys.stdout.buffer.write(page.encode())
    else:
        page.save(target)
    log.info("Wrote the report to %s. %s", "stdout" if target == "-" else target, loaded.summary)


def _target(outputs: tuple[str, ...]) -> str:
    """An output from the environment or a config file may be the daemon's, and must survive."""
    own = [each for each in outputs if given("output") or each.lower().endswith((".html", ".htm"))]
    if len(own) > 1:
        raise UsageError("give --output once")
    return own[0] if own else _DEFAULT_OUTPUT


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
