"""This module defines the commands that work on the state of a running or stopped daemon."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from rnpstream.analysis.options import Listing
from rnpstream.analysis.selection import filtered
from rnpstream.cli.flags import command, option
from rnpstream.cli.option_groups import listing_options, reporting_options, state_option
from rnpstream.cli.output import Style, print_patterns, progress_shown, refuse_spmf, style_options
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.options import PatternFilters
from rnpstream.util.text import counted

log = logging.getLogger(__name__)

_NAMED = 5  # users that a warning spells out


@command
@state_option
@option(
    "--best",
    type=kinds.COUNT,
    metavar="K",
    help="Only the K patterns of highest support among those that pass the filters.",
)
@reporting_options(shared=False)  # the daemon has applied the shared filters, or has had others
@listing_options
@style_options
def patterns(
    state: Path, best: int | None, filters: PatternFilters, listing: Listing, style: Style
) -> None:
    """Print the current patterns of a running or stopped daemon.

    The filters choose among the patterns that it has published.

    \b
      rnpstream patterns --state state --min-steps 2 --best 20 --stats
    """
    from rnpstream.state.reader import read_state

    if listing.stats:
        refuse_spmf(style, "--stats")
    with read_state(state) as reader:
        published = reader.patterns()
        chosen = filtered(published, filters)[:best]
        if chosen and listing.needs_statistics:
            from rnpstream.analysis.statistics import statistics
            from rnpstream.api.inputs import load_stored

            with progress_shown() as progress:
                dataset = load_stored(reader, state).dataset
                chosen = list(statistics(dataset, [each.itemsets for each in chosen], progress))
    print_patterns(listing.ordered(chosen), style, listing.needs_statistics)
    if published and not chosen:
        log.warning(
            "The filters leave none of the %s that the daemon has published. To count any other "
            "pattern, use `rnpstream explain PATTERN --state DIR`.",
            counted(len(published), "pattern"),
        )


@command
@click.argument("to", type=click.Path(path_type=Path))
@state_option
def backup(to: Path, state: Path) -> None:
    """Copy the state of a running or stopped daemon.

    TO is the folder to make. To restore the copy, give it to `run` as --state.
    """
    from rnpstream.state.reader import back_up

    epoch, events = back_up(state, to)
    what = f"epoch {epoch}" if epoch else "the state"  # a standby has published none
    log.info("Copied %s, with %s, to %s.", what, counted(events, "stored event"), to)


@command
@click.argument("users", metavar="USER...", nargs=-1, required=True)
@state_option
def erase(users: tuple[str, ...], state: Path) -> None:
    """Remove users from the state of a running or stopped daemon.

    The next epoch is exact without them. This does not reach the input, what has been written to
    outputs, backups, or a standby's own state. Reading the input again brings the users back, so
    on Kafka prefer `run --erase-when`.
    """
    from rnpstream.state.erasure import erase_users

    names = list(dict.fromkeys(kinds.FIELD.parse(user).strip() for user in users))
    if "" in names:
        raise UsageError("a user's name can't be empty")
    counts = erase_users(state, names)
    if absent := [name for name in names if not counts[name]]:
        more = f" and {len(absent) - _NAMED:,} more" if len(absent) > _NAMED else ""
        log.warning(
            "The state had no event of %s%s. Names must be spelled as `explain` shows them.",
            ", ".join(map(repr, absent[:_NAMED])),
            more,
        )
    erased = (
        counted(sum(counts.values()), "stored event"),
        counted(len(names) - len(absent), "user"),
    )
    log.info("Erased %s of %s.", *erased)
    log.info("The input, earlier outputs, backups and a standby's state are not changed.")
