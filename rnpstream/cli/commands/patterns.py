"""`rnpstream patterns`: what a daemon has published, from its state."""

from __future__ import annotations

from pathlib import Path

import click

from rnpstream.cli.options.command import command, option
from rnpstream.cli.output import Style, print_patterns, style_options


@command
@option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="The folder that `run --state` was given.",
)
@style_options
def patterns(state: Path, style: Style) -> None:
    """Print the current patterns of a running or stopped daemon."""
    from rnpstream.state.snapshot import read_state

    with read_state(state) as snapshot:
        published = snapshot.patterns()
    print_patterns(published, style)
