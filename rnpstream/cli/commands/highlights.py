"""`rnpstream highlights`."""

from __future__ import annotations

import logging

from rnpstream.analysis.options import Highlighting
from rnpstream.analysis.records import Highlight
from rnpstream.cli.files import CommandInput, progress_shown
from rnpstream.cli.options.bundles import highlight_options, input_options
from rnpstream.cli.options.command import command
from rnpstream.cli.output import Style, print_records, refuse_spmf, style_options

log = logging.getLogger(__name__)


@command
@highlight_options
@input_options
@style_options
def highlights(source: CommandInput, highlighting: Highlighting, style: Style) -> None:
    """Say what is surprising: the patterns that most exceed chance.

    It needs no threshold. Repeats, sequences and baskets take turns, and each tells something that
    the others don't. Chance is what the same users would have if the items were dealt at random.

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
