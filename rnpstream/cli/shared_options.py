"""The options that several commands have, bundled into the types of `rnpstream.options`."""

from __future__ import annotations

import logging
from datetime import UTC, tzinfo
from fractions import Fraction

import click

from rnpstream.cli import values
from rnpstream.cli.frame import Decorator, bundle, option
from rnpstream.options import (
    DEFAULT_MAX_PATTERNS,
    Group,
    Mining,
    Only,
    Reading,
    Reporting,
    Retention,
)

log = logging.getLogger("rnpstream")


@bundle(
    "reading",
    "Reading events",
    option(
        "--user",
        type=values.FIELD,
        help="The field that names the user. A FIELD is a column, a path such as a.b or "
        "events[].id, or a template such as '{type}:{sku}'. Default: user.",
    ),
    option("--time", type=values.FIELD, help="The field with the event's time. Default: time."),
    option(
        "--item",
        type=values.FIELD,
        multiple=True,
        help="A field with an item or a list of items. Repeatable. Default: items, else item.",
    ),
    option(
        "--where",
        type=values.CONDITION,
        multiple=True,
        help="Keep only these records; also FIELD!=V and FIELD=V1,V2. Repeatable.",
    ),
    option(
        "--group",
        type=values.GROUP,
        default="time",
        help="What makes one itemset: time (a user's events with equal time; the default), "
        "record, or a duration such as 1d.",
    ),
    option(
        "--format",
        type=click.Choice(["csv", "jsonl", "json", "parquet", "spmf"], case_sensitive=False),
        metavar="FORMAT",
        help="csv, jsonl, json, parquet or spmf. Default: detected.",
    ),
    option("--encoding", type=values.ENCODING, help="The text encoding. Default: detected."),
    option(
        "--time-format",
        metavar="FORMAT",
        help="A strptime format such as %d/%m/%Y, or excel for day numbers. Default: detected.",
    ),
    option(
        "--timezone",
        type=values.ZONE,
        help="The zone of times that name none, and of the days of --group. Default: UTC.",
    ),
)
def reading_options(
    user: str | None,
    time: str | None,
    item: tuple[str, ...],
    where: tuple[str, ...],
    group: Group,
    format: str | None,
    encoding: str | None,
    time_format: str | None,
    timezone: tzinfo | None,
) -> Reading:
    return Reading(format, user, time, time_format, timezone or UTC, item, where, group, encoding)


@bundle(
    "mining",
    "Mining",
    option(
        "--minsup",
        type=values.MINSUP,
        help="The least support of a pattern: a count, or a percentage of the sequences.",
    ),
    option(
        "--top",
        type=values.COUNT,
        metavar="K",
        help="Raise the threshold until at most K patterns are left. "
        "With neither this nor --minsup: --top 1000 --max-length 5.",
    ),
    option(
        "--min-users",
        type=values.COUNT,
        default=1,
        help="Also demand N users, so that one bot can't make a pattern. Default: 1.",
    ),
    option("--max-length", type=values.COUNT, help="At most N items in a pattern."),
    option(
        "--max-patterns",
        type=values.COUNT,
        default=DEFAULT_MAX_PATTERNS,
        help=f"The guard against too low a threshold. Default: {DEFAULT_MAX_PATTERNS:,}.",
    ),
)
def mining_options(
    minsup: int | Fraction | None,
    top: int | None,
    min_users: int,
    max_length: int | None,
    max_patterns: int,
) -> Mining:
    mining = Mining(minsup, top, min_users, max_length, max_patterns)
    if minsup is None and top is None:
        notice = "With neither --minsup nor --top, using --top %d --max-length %d."
        log.info(notice, mining.top, mining.max_length)
    return mining


@bundle(
    "reporting",
    "Which patterns to report",
    option(
        "--only",
        type=click.Choice(["closed", "maximal"], case_sensitive=False),
        metavar="KIND",
        help="closed: drop a pattern if a longer RNP holds it and has equal support. "
        "maximal: drop it if any longer RNP holds it.",
    ),
    option("--min-length", type=values.COUNT, default=1, help="At least N items."),
    option("--contains", type=values.ITEM, multiple=True, help="Has this item. Repeatable."),
    option(
        "--starts-with",
        type=values.ITEM,
        multiple=True,
        help="Has this item in its first itemset. Repeatable.",
    ),
    option(
        "--ends-with",
        type=values.ITEM,
        multiple=True,
        help="Has this item in its last itemset. Repeatable.",
    ),
    option(
        "--min-repeat-users",
        type=values.COUNT_OR_ZERO,
        default=0,
        help="At least N users have it twice or more.",
    ),
)
def reporting_options(
    only: Only | None,
    min_length: int,
    contains: tuple[str, ...],
    starts_with: tuple[str, ...],
    ends_with: tuple[str, ...],
    min_repeat_users: int,
) -> Reporting:
    return Reporting(only, min_length, contains, starts_with, ends_with, min_repeat_users)


def retention_options(default_max_history: int | None = None) -> Decorator:
    """For a command that has `reading_options` too, whose `--group` this shares."""
    cap = f"{default_max_history:,}" if default_max_history else "all"

    @bundle(
        "retention",
        "Which events to keep",
        option(
            "--window",
            type=values.DURATION,
            help="Only those within D of the newest, such as 90s, 12h or 30d. Default: all.",
        ),
        option(
            "--slide",
            type=values.DURATION,
            help="The step by which the window moves. Default: at most a twentieth of it.",
        ),
        option(
            "--max-history",
            type=values.COUNT,
            default=default_max_history,
            help=f"Only each user's newest N itemsets. Default: {cap}.",
        ),
    )
    def options(window: int | None, slide: int | None, max_history: int | None) -> Retention:
        return Retention(click.get_current_context().params["group"], window, slide, max_history)

    return options
