"""`rnpstream compare`."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rnpstream.analysis.options import Split
from rnpstream.analysis.records import Difference
from rnpstream.analysis.tables import text_table
from rnpstream.cli.files import CommandInput, progress_shown
from rnpstream.cli.options.bundles import (
    input_options,
    reporting_options,
    split_options,
    threshold_options,
)
from rnpstream.cli.options.command import command, option
from rnpstream.cli.output import Style, default_limit, print_records, refuse_spmf, style_options
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.options import Mining, Reporting
from rnpstream.util.text import printable

if TYPE_CHECKING:
    from rnpstream.analysis.comparison import Sides

log = logging.getLogger(__name__)

_FOR_EACH_SIDE = 10  # differences, on a terminal


@command
@option(
    "--limit",
    type=kinds.COUNT,
    help="Only the N patterns with the strongest evidence. Default: all, or on a terminal the "
    f"{_FOR_EACH_SIDE} clearest for each side.",
)
@split_options
@input_options
@threshold_options
@reporting_options()
@style_options
def compare(
    source: CommandInput,
    split: Split,
    mining: Mining,
    reporting: Reporting,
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
        differences = comparison.compare(sides, mining, reporting, progress)
    shown = differences[:limit]
    if style == "table":
        shown = _print_tables(sides, shown, in_short=not limit and bool(default_limit(style)))
    else:
        print_records(Difference, shown, style)
    for warning in comparison.warnings_about(sides, differences):
        log.warning("%s", warning)
    more = " --limit N shows the first N of all." if len(shown) < len(differences) else ""
    log.info("%s%s %s", comparison.comparison_summary(sides, differences), more, loaded.summary)


def _print_tables(sides: Sides, differences: list[Difference], in_short: bool) -> list[Difference]:
    """Print all the differences, or in short the clearest for each side. Returns those printed."""
    from rnpstream.analysis.comparison import strongest
    from rnpstream.cli.terminal.table import print_table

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
