"""This module defines `rnpstream erase`, which removes users from a daemon's state."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from rnpstream.cli.options.bundles import state_option
from rnpstream.cli.options.command import command
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.util.text import counted

log = logging.getLogger("rnpstream")

_NAMED = 5  # users that a warning spells out


@command
@click.argument("users", metavar="USER...", nargs=-1, required=True)
@state_option
def erase(users: tuple[str, ...], state: Path) -> None:
    """Remove users from the state of a running or stopped daemon.

    The next epoch is exact without them. This does not reach the input, what has been written to
    outputs, backups, or a standby's own state. Reading the input again brings the users back, so
    on Kafka prefer `run --erase-when`.
    """
    from rnpstream.state.erase import erase_users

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
