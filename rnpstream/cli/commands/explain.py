"""`rnpstream explain`."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rnpstream.cli.options.bundles import reading_options, retention_options
from rnpstream.cli.options.command import command, given, option
from rnpstream.cli.output import Style, print_json, style_options
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Itemsets, parse_pattern, pattern_text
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
@retention_options()
@style_options
def explain(
    text: str,
    files: tuple[str, ...],
    state: Path | None,
    limit: int | None,
    reading: Reading,
    retention: Retention,
    style: Style,
) -> None:
    """Show who has a pattern, and where each occurrence lies.

    Write PATTERN as mine prints it. It need not be frequent.

    \b
      rnpstream explain '[coffee]["oat milk"]' orders.csv --user customer --item product
    """
    pattern = parse_pattern(text)
    if style not in ("table", "json"):
        raise UsageError(f"explain writes a table or json, not {style}")
    if files and not given("state"):
        sequences, read = _from_files(files, reading, retention)
    elif state and not files:
        sequences, read = _from_state(state)
    else:
        raise UsageError("explain needs either files or --state")

    timelines = sequences.occurrences(pattern, limit or (_DRAWN if style == "table" else None))
    if style == "table":
        from rnpstream.cli.terminal.timeline import print_timelines

        print_timelines(pattern, timelines)
    else:
        print_json(map(_record, timelines))
    _warn_of_slips(text, pattern, sequences)
    log.info("%s %s", _totals(pattern, sequences, len(timelines)), read)


def _from_files(
    files: tuple[str, ...], reading: Reading, retention: Retention
) -> tuple[Sequences, str]:
    from rnpstream.cli.files import events_of

    with events_of(files, reading, retention, then="Counting") as (events, tally):
        return _sequences(events, retention), tally.summary()


def _from_state(folder: Path) -> tuple[Sequences, str]:
    from rnpstream.state.snapshot import read_state

    for name in click.get_current_context().params:
        if name not in _OWN and given(name):
            raise UsageError(f"--{name.replace('_', '-')} is for files, and not for --state")
    with read_state(folder) as snapshot:
        if not (saved := snapshot.checkpoint):
            raise UsageError(f"the daemon has saved no events in {folder} yet")
        watermark = saved.progress.watermark
        sequences = _sequences(snapshot.events(), saved.options.retention(), watermark)
    return sequences, f"Read the state in {folder}" + (
        "." if watermark is None else f", as of {instant_text(watermark)}."
    )


def _sequences(
    events: Iterable[Events], retention: Retention, watermark: int | None = None
) -> Sequences:
    """Without a `watermark`, the window ends at the newest event."""
    from rnpstream.engine.sequences import Sequences

    sequences = Sequences(retention)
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
    more = " A higher --limit shows more of them." if shown < users else ""
    return (
        f"{pattern_text(pattern)} has support {support:,}: {users:,} of "
        f"{counted(measured.users, 'user')}, {repeat_users:,} of them twice or more.{more}"
    )


def _warn_of_slips(text: str, pattern: Itemsets, sequences: Sequences) -> None:
    """The usual cause of no occurrence is quotes left out, or a misspelt item."""
    items = sequences.items
    absent = {item for itemset in pattern for item in itemset if items.find(item) is None}
    for words in dict.fromkeys(re.findall(r'\[([^]["]*)\]', text)):
        if " " in words and items.find(words) is not None:
            absent -= set(words.split())
            log.warning("[%s] is several items. For one, write %s.", words, _alone(words))
    for item in sorted(absent):
        nearest = get_close_matches(item, items[items.in_use().nonzero()[0]], n=1)
        hint = f" Did you mean {_alone(nearest[0])}?" if nearest else ""
        log.warning("No event has the item %s.%s", _alone(item), hint)


def _alone(item: str) -> str:
    return pattern_text(((item,),))
