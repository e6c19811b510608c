"""`rnpstream explain`."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rnpstream.cli.options.bundles import limits_options, reading_options, retention_options
from rnpstream.cli.options.command import command, given, option
from rnpstream.cli.output import Style, print_json, style_options
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.limits import Limits
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Itemsets, item_text, pattern_text
from rnpstream.model.pattern_parser import parse_pattern
from rnpstream.util.text import counted
from rnpstream.util.times import instant_text

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Sequences, Timeline
    from rnpstream.model.events import Events

log = logging.getLogger(__name__)

_DRAWN = 10  # users
_OWN = ("text", "files", "state", "limit", "json", "output_format")  # the rest is about files


@command
@click.argument("text", metavar="PATTERN")
@click.argument("files", nargs=-1, metavar="[FILE...]")
@option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Look at the window of a running or stopped daemon, instead of files.",
)
@option(
    "--limit",
    type=kinds.COUNT,
    help=f"Only the N users with most occurrences. Default: all, or {_DRAWN} in a drawing.",
)
@reading_options
@limits_options
@retention_options()
@style_options
def explain(
    text: str,
    files: tuple[str, ...],
    state: Path | None,
    limit: int | None,
    reading: Reading,
    limits: Limits,
    retention: Retention,
    style: Style,
) -> None:
    """Show who has a pattern, and where each occurrence lies.

    Write PATTERN in any form that rnpstream prints: in brackets, with arrows or as JSON. It need
    not be frequent. With --state, the daemon's limits apply unless you give others.

    \b
      rnpstream explain '[coffee]["oat milk"]' orders.csv --user customer --item product
    """
    pattern = parse_pattern(text)
    if style not in ("table", "json"):
        raise UsageError(f"explain writes a table or json, not {style}")
    if files and not given("state"):
        sequences, read = _from_files(files, reading, retention, limits)
    elif state and not files:
        sequences, read = _from_state(state, limits)
    else:
        raise UsageError("explain needs either files or --state")
    sequences.limits.check_steps(len(pattern))

    timelines = sequences.occurrences(pattern, limit or (_DRAWN if style == "table" else None))
    if style == "table":
        from rnpstream.cli.terminal.timeline import print_timelines

        print_timelines(pattern, timelines, sequences.limits)
    else:
        print_json(map(_record, timelines))
    _warn_of_slips(text, pattern, sequences)
    log.info("%s %s", _totals(pattern, sequences, len(timelines)), read)


def _from_files(
    files: tuple[str, ...], reading: Reading, retention: Retention, limits: Limits
) -> tuple[Sequences, str]:
    from rnpstream.cli.files import events_of

    with events_of(files, reading, retention.needs_time(limits), then="Counting") as (
        events,
        tally,
    ):
        return _sequences(events, retention, limits), tally.summary()


def _from_state(folder: Path, limits: Limits) -> tuple[Sequences, str]:
    from rnpstream.state.snapshot import read_state

    for name in click.get_current_context().params:
        if name not in _OWN and name not in limits.record() and given(name):
            raise UsageError(f"--{name.replace('_', '-')} is for files, and not for --state")
    with read_state(folder) as snapshot:
        if not (saved := snapshot.checkpoint):
            raise UsageError(f"the daemon has saved no events in {folder} yet")
        watermark = saved.progress.watermark
        limits, retention = limits or saved.options.limits, saved.options.retention()
        sequences = _sequences(snapshot.events(), retention, limits, watermark)
    if limits.needs_time and len(sequences) and not sequences.timed:
        raise UsageError(f"{limits.needs_time} needs times, and the state's events have none")
    return sequences, f"Read the state in {folder}" + (
        "." if watermark is None else f", as of {instant_text(watermark)}."
    )


def _sequences(
    events: Iterable[Events], retention: Retention, limits: Limits, watermark: int | None = None
) -> Sequences:
    """Without a `watermark`, the window ends at the newest event."""
    from rnpstream.engine.sequences import Sequences

    retention.check_limits(limits)
    sequences = Sequences(retention, limits=limits)
    for chunk in events:
        sequences.apply(
            chunk, retention.window_start(chunk.newest() if watermark is None else watermark)
        )
    return sequences


def _record(timeline: Timeline) -> dict[str, object]:
    user, _, times, occurrences = timeline
    return {
        "user": user,
        "support": len(occurrences),
        "occurrences": occurrences,
        "times": times and [[instant_text(times[at - 1]) for at in one] for one in occurrences],
    }


def _totals(pattern: Itemsets, sequences: Sequences, shown: int) -> str:
    measured = sequences.measure([pattern])
    support, users, repeat_users = measured.counts[0].tolist()
    under = f" under {sequences.limits}" if sequences.limits else ""
    more = " A higher --limit shows more of them." if shown < users else ""
    return (
        f"{pattern_text(pattern)} has support {support:,}{under}: {users:,} of "
        f"{counted(measured.users, 'user')}, {repeat_users:,} of them twice or more.{more}"
    )


def _warn_of_slips(text: str, pattern: Itemsets, sequences: Sequences) -> None:
    """The usual cause of no occurrence is quotes left out, or a misspelt item."""
    from rnpstream.engine.advice import absent_items

    items, doubtful = sequences.items, {item for itemset in pattern for item in itemset}
    for words in dict.fromkeys(re.findall(r'\[([^]["]*)\]', text)):
        if " " in words and items.find(words) is not None:
            doubtful -= set(words.split())
            log.warning("[%s] is several items. For one, write [%s].", words, item_text(words))
    for warning in absent_items(sorted(doubtful), sequences):
        log.warning("%s", warning)
