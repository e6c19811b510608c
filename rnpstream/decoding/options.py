"""The options that say how records become events."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import partial

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import Kind, option
from rnpstream.model.kinds import Group
from rnpstream.util.times import DAY

UNUSUAL_INPUT = "Reading logs and unusual files"  # a section of the help

_unusual = partial(option, section=UNUSUAL_INPUT)


def _separator(text: str) -> str:
    if not text:
        raise UsageError("a separator can't be empty")
    return {"\\t": "\t", "\\n": "\n"}.get(text, text)


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """The options that say how records become events.

    A field that is left as None is looked for under its default name.
    """

    user: str | None = option(
        kinds.FIELD,
        "The field that names the user. A FIELD is a column, a path such as a.b or "
        "events[].id, a template such as '{type}:{sku}', or the first with a value of '{a|b}'. "
        "With @record, each record is a user. Default: user.",
    )
    time: str | None = option(kinds.FIELD, "The field with the event's time. Default: time.")
    items: tuple[str, ...] = option(
        kinds.FIELD,
        "A field with an item or a list of items. Default: items, else item.",
        name="item",
        repeatable=True,
    )
    where: tuple[str, ...] = option(
        kinds.CONDITION,
        "Keep only these records. Also FIELD=V1,V2 and !=; >, >=, < and <= on numbers and "
        "times; ~ and !~ for a regular expression.",
        repeatable=True,
    )
    group: Group = option(
        kinds.GROUP,
        "What makes one itemset: time (a user's events with equal time; the default), "
        "record, item (each item of a record, in order), or a duration such as 1d.",
        default="time",
    )
    event_id: str | None = option(
        kinds.FIELD,
        "Skip a record as a resend if an earlier one had the same id in this field, and the same "
        "user and items. With @content, the whole record is the id.",
    )
    dedupe_for: int = option(
        kinds.DURATION_OR_ZERO,
        "A resend's time is at most D from the first record's. Default: {default}.",
        default=DAY,
    )
    anonymous_id: str | None = option(
        kinds.FIELD,
        "A record with no user belongs to the id in this field. A record with both links the two, "
        "and that id's events are then the user's.",
    )
    link_for: int = option(
        kinds.DURATION,
        "Keep a link for D after its anonymous id was last seen. Default: {default}.",
        default=30 * DAY,
        streaming_only=True,
    )
    tie_break: str | None = _unusual(
        kinds.FIELD, "Under --group record, a number or a time that orders events of equal time."
    )
    item_separator: str | None = _unusual(
        Kind("TEXT", _separator), "Split a cell into several items at this text."
    )
    fill_down: str | None = _unusual(
        kinds.FIELD, "An empty cell takes the value of the row above, if both have the same FIELD."
    )
    extract: tuple[str, ...] = _unusual(
        kinds.CONDITION,
        "Make a field of each named group, such as (?P<id>[0-9]+), of a regular expression.",
        metavar="FIELD=REGEX",
        repeatable=True,
    )
    mask: bool = _unusual(
        kinds.SWITCH,
        "Write * for numbers, hex ids, UUIDs and IP addresses in items.",
        default=False,
    )
    normalize: bool = _unusual(
        kinds.SWITCH,
        "Merge users, and items, that differ only in case, Unicode form or a closing .0.",
        default=False,
    )
    missing: tuple[str, ...] = _unusual(
        kinds.ITEM, "A user or an item of this name is no value.", metavar="TEXT", repeatable=True
    )
    # The sources know the formats, so they check this one, and the command line lists them.
    format: str | None = _unusual(Kind("FORMAT", str.lower), "One of {choices}. Default: detected.")
    encoding: str | None = _unusual(kinds.ENCODING, "The text encoding. Default: detected.")
    no_header: bool = _unusual(
        kinds.SWITCH, "The file has no header, so its columns are named 1, 2, 3…", default=False
    )
    delimiter: str | None = _unusual(
        kinds.TEXT, "What parts the cells of CSV, such as ';' or tab. Default: detected."
    )
    sheets: tuple[str, ...] = _unusual(
        kinds.TEXT,
        "A sheet of a workbook to read. Default: the first that has the fields.",
        name="sheet",
        metavar="NAME",
        repeatable=True,
    )
    time_format: str | None = _unusual(
        kinds.TEXT,
        "A strptime format such as %d/%m/%Y, days for days since 1970, or excel for a "
        "spreadsheet's day numbers. Default: detected.",
        metavar="FORMAT",
    )
    timezone: tzinfo = option(
        kinds.ZONE,
        "The zone of times that name none, and of the days of --group. Default: UTC.",
        default=UTC,
    )
    erase_when: tuple[str, ...] = option(
        kinds.CONDITION,
        "Such a record erases its user's events that were read before it. It needs no item, "
        "and is not mined.",
        repeatable=True,
        streaming_only=True,
    )
    schema_registry: str | None = option(
        kinds.TEXT,
        "Decode Avro and Protobuf values with the schemas of this registry.",
        metavar="URL",
        streaming_only=True,
    )
    # The --kafka settings with which the codec signs in to that registry.
    schema_registry_settings: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    # The conditions of `compare --by`. The users of the records that meet them all are marked.
    by: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.tie_break and self.group not in ("record", "item"):
            raise UsageError(
                "--tie-break needs --group record, or else events of equal time make one itemset"
            )

    def __repr__(self) -> str:
        """Without the other values, since the registry's URL may hold a password."""
        return f"Reading(user={self.user!r}, time={self.time!r}, items={self.items!r}, ...)"

    @property
    def renames_items(self) -> bool:
        """Whether an item can be left out, or have another name than its value in the record."""
        return bool(self.missing or self.normalize or self.mask)
