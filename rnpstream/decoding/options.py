"""The options that say how records become events."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, tzinfo

from rnpstream.model import kinds
from rnpstream.model.declaration import Kind, option
from rnpstream.model.kinds import Group


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """The options that say how records become events.

    A field that is left as None is looked for under its default name.
    """

    user: str | None = option(
        kinds.FIELD,
        "The field that names the user. A FIELD is a column, a path such as a.b or "
        "events[].id, or a template such as '{type}:{sku}'. Default: user.",
    )
    time: str | None = option(kinds.FIELD, "The field with the event's time. Default: time.")
    items: tuple[str, ...] = option(
        kinds.FIELD,
        "A field with an item or a list of items. Default: items, else item.",
        name="item",
        repeatable=True,
    )
    where: tuple[str, ...] = option(
        kinds.CONDITION, "Keep only these records; also FIELD!=V and FIELD=V1,V2.", repeatable=True
    )
    group: Group = option(
        kinds.GROUP,
        "What makes one itemset: time (a user's events with equal time; the default), "
        "record, or a duration such as 1d.",
        default="time",
    )
    # The sources know the formats, so they check this one, and the command line lists them.
    format: str | None = option(Kind("FORMAT", str.lower), "One of {choices}. Default: detected.")
    encoding: str | None = option(kinds.ENCODING, "The text encoding. Default: detected.")
    time_format: str | None = option(
        kinds.TEXT,
        "A strptime format such as %d/%m/%Y, or excel for day numbers. Default: detected.",
        metavar="FORMAT",
    )
    timezone: tzinfo = option(
        kinds.ZONE,
        "The zone of times that name none, and of the days of --group. Default: UTC.",
        default=UTC,
    )
