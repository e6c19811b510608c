"""This module defines `rnpstream backup`, which copies a daemon's state."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from rnpstream.cli.options.bundles import state_option
from rnpstream.cli.options.command import command
from rnpstream.util.text import counted

log = logging.getLogger("rnpstream")


@command
@click.argument("to", type=click.Path(path_type=Path))
@state_option
def backup(to: Path, state: Path) -> None:
    """Copy the state of a running or stopped daemon.

    TO is the folder to make. To restore the copy, give it to `run` as --state.
    """
    from rnpstream.state.backup import back_up

    epoch, events = back_up(state, to)
    what = f"epoch {epoch}" if epoch else "the state"  # a standby has published none
    log.info("Copied %s, with %s, to %s.", what, counted(events, "stored event"), to)
