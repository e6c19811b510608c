"""This module declares the options of a report."""

from __future__ import annotations

from dataclasses import dataclass

from rnpstream.model import kinds
from rnpstream.model.declaration import option


@dataclass(frozen=True, slots=True, kw_only=True)
class Presentation:
    """The options that say what a report shows. By default it names no user."""

    title: str | None = option(kinds.TEXT, "The report's title. Default: from the input's name.")
    count: int = option(kinds.COUNT, "At most N highlights. Default: {default}.", default=12)
    name_users: bool = option(
        kinds.SWITCH, "Under each highlight, name the users who do it most.", default=False
    )
