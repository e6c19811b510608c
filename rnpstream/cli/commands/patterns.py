"""`rnpstream patterns`: what a daemon has published, from its state."""

from __future__ import annotations

import logging
from pathlib import Path

from rnpstream.analysis.options import Listing
from rnpstream.analysis.selection import filtered, sorted_by
from rnpstream.cli.files import progress_shown
from rnpstream.cli.options.bundles import listing_options, reporting_options, state_option
from rnpstream.cli.options.command import command, option
from rnpstream.cli.output import Style, print_patterns, refuse_spmf, style_options
from rnpstream.model import kinds
from rnpstream.model.options import Reporting
from rnpstream.util.text import counted

log = logging.getLogger(__name__)


@command
@state_option
@option(
    "--best",
    type=kinds.COUNT,
    metavar="K",
    help="Only the K patterns of highest support among those that pass the filters.",
)
@reporting_options()
@listing_options
@style_options
def patterns(
    state: Path, best: int | None, reporting: Reporting, listing: Listing, style: Style
) -> None:
    """Print the current patterns of a running or stopped daemon.

    The filters choose among the patterns that it has published.

    \b
      rnpstream patterns --state state --min-steps 2 --best 20 --stats
    """
    from rnpstream.state.snapshot import read_state

    if listing.stats:
        refuse_spmf(style, "--stats")
    with read_state(state) as snapshot:
        published = snapshot.patterns()
        chosen = filtered(published, reporting)[:best]
        if chosen and listing.needs_statistics:
            from rnpstream.analysis.statistics import statistics
            from rnpstream.api.inputs import load_snapshot

            with progress_shown() as progress:
                dataset = load_snapshot(snapshot, state).dataset
                chosen = list(statistics(dataset, [each.itemsets for each in chosen], progress))
    if listing.sort:
        chosen = sorted_by(chosen, listing.sort)
    print_patterns(chosen, style, listing.needs_statistics)
    if published and not chosen:
        log.warning(
            "The filters leave none of the %s that the daemon has published. To count any other "
            "pattern, use `rnpstream explain PATTERN --state DIR`.",
            counted(len(published), "pattern"),
        )
