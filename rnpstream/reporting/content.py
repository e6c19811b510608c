"""This module gathers all that a report says, as the JSON that `page/report.js` draws.

It names no user, unless --name-users asks for that.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rnpstream.analysis.comparison import Sides, caveats, compare, strongest
from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.highlights import NOTHING_FOUND, highlights
from rnpstream.analysis.options import Presentation, Progress, no_progress
from rnpstream.analysis.records import Highlight
from rnpstream.analysis.statistics import gap_quartiles
from rnpstream.analysis.wording import sentence, span_text
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Tally
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.reporting.document import document
from rnpstream.reporting.flow import Flow, flow_of, usual_place
from rnpstream.util.periods import wall_times
from rnpstream.util.text import counted, printable
from rnpstream.util.times import DAY, HOUR, SECOND, instant_text
from rnpstream.version import VERSION

COMMONEST = 6  # items
DIFFERENCES = 6  # in favour of each side
NAMED = 5  # users under a highlight, with --name-users

Json = dict[str, Any]

_BARS = 70  # at most, in the chart of activity
_BAR_LENGTHS = (
    *(seconds * SECOND for seconds in (1, 10, 60, 300, 900)),
    *(hours * HOUR for hours in (1, 3, 6)),
    *(days * DAY for days in (1, 7, 28, 91, 364, 3640)),
)


@dataclass(frozen=True, slots=True)
class Origin:
    """This says where a dataset came from. Lists and a state folder have no paths and no tally."""

    paths: Sequence[str]
    reading: Reading
    tally: Tally | None
    retention: Retention

    @property
    def name(self) -> str | None:
        """The name of the one file, or of the folder that all are in. It leaves out the path."""
        paths = [os.path.abspath(path) for path in self.paths if path != "-"]
        return (Path(os.path.commonpath(paths)).name or None) if paths else None

    def notes(self, timed: bool) -> Iterator[str]:
        if len(self.paths) > 1:
            yield f"From {len(self.paths):,} files" + (f" in {self.name}." if self.name else ".")
        elif self.name:
            yield f"From {self.name}."
        if tally := self.tally:
            unused = {"left out": tally.skipped, "unreadable": tally.rejected}
            parts = [f"{count:,} {fate}" for fate, count in unused.items() if count]
            yield f"{counted(tally.records, 'record')} read, {' and '.join(parts) or 'all usable'}."
        if window := self.retention.window:
            yield f"Only the events of the last {span_text(window / SECOND)} are counted."
        if history := self.retention.max_history:
            yield f"At most {counted(history, 'step')} of each user, the latest, are counted."
        if user := self.reading.user:
            yield f"A user is a value of “{user}”."
        if items := self.reading.items:
            yield f"An item is a value of “{'” or “'.join(items)}”."
        for condition in self.reading.where:
            yield _filter_text(condition, user or "user")
        if not timed:
            yield "There are no times, so only the order of steps is known."


def report_html(
    dataset: Dataset,
    origin: Origin,
    presentation: Presentation,
    sides: Sides | None = None,
    progress: Progress = no_progress,
) -> str:
    """Return the report's page. The same input and options give the same text."""
    found = highlights(dataset, presentation.count, progress)
    progress("Following paths", 0, None)
    flow = flow_of(dataset)
    read = {
        "users": len(dataset.users),
        "steps": dataset.itemsets,
        "items": int(np.count_nonzero(dataset.item_supports)),
        "notes": list(map(printable, origin.notes(dataset.timed))),
        "activity": _activity(dataset, origin.reading.timezone),
        "commonest": flow.commonest[:COMMONEST],
    }
    content = {
        "version": VERSION,
        "limits": dataset.limits.record(),
        "measure": "users" if flow.by_users else "support",
        "read": read,
        "highlights": [_highlight(dataset, row, presentation.name_users) for row in found],
        "flow": _flow(flow),
        "comparison": sides and _comparison(sides, progress),
    }
    title = presentation.title or f"Patterns in {origin.name or 'your events'}"
    size = f"{counted(len(dataset.users), 'user')} took {counted(dataset.itemsets, 'step')}."
    sentences = [row.sentence for row in found] or [NOTHING_FOUND]
    return document(title, content, [size, *sentences])


def _highlight(dataset: Dataset, row: Highlight, name_users: bool) -> Json:
    named = []
    if name_users:
        supports = np.bincount(dataset.occurrences([row.itemsets]).sequences)
        leaders = np.argsort(-supports, kind="stable")[: min(NAMED, row.users)].tolist()
        named = [{"user": dataset.users[n], "support": int(supports[n])} for n in leaders]
    return {**msgspec.to_builtins(row), "id": row.id, "words": _words(row), "named": named}


def _words(row: Highlight) -> list[str]:
    """Split the highlight's sentence into text, an item, text, an item and so on."""
    items = list(chain.from_iterable(row.itemsets))
    words = sentence(row, name=lambda item: f"\0{items.index(item)}\0").split("\0")
    words[1::2] = [items[int(index)] for index in words[1::2]]
    return words


def _flow(flow: Flow) -> Json:
    patterns = [move.itemsets for move in flow.moves]
    supports = np.array([move.support for move in flow.moves], np.int64)
    gaps = gap_quartiles(flow.dataset, flow.dataset.numbered(patterns), supports)
    steps = set(chain.from_iterable(patterns))
    return {
        "items": [
            {**msgspec.to_builtins(item), "place": usual_place(flow.dataset, item.itemsets)}
            for item in flow.commonest
            if item.itemsets[0] in steps
        ],
        "moves": [
            {**msgspec.to_builtins(move), "gaps": own}
            for move, own in zip(flow.moves, gaps, strict=True)
        ],
        "paths": flow.paths,
        "loops": flow.loops,
    }


def _comparison(sides: Sides, progress: Progress) -> Json:
    for_a, for_b = strongest(compare(sides, Mining(), PatternFilters(), progress), DIFFERENCES)

    def side(dataset: Dataset, label: str, ahead: Sequence[object]) -> Json:
        whom = "among users " if sides.at is None else ""
        return {
            "label": printable(label),
            "heading": printable(f"More common {whom}{label}"),
            "users": len(dataset.users),
            "ahead": ahead,
        }

    return {
        "a": side(sides.a, sides.a_label, for_a),
        "b": side(sides.b, sides.b_label, for_b),
        "caveats": list(caveats(sides)),
    }


def _filter_text(condition: str, user_field: str) -> str:
    name = re.split("[!=<>~]", condition)[0].strip()
    words, user_words = (set(re.findall(r"\w+", each.casefold())) for each in (name, user_field))
    if words & user_words:
        return f"Only some values of “{name}” were kept."
    return f"Only records with {condition} were kept."


def _activity(dataset: Dataset, zone: tzinfo) -> Json | None:
    """Count the itemsets in each of some equal spans of time. Without times, return None.

    Its times are those of the zone's clocks, written as if they were in UTC.
    """
    if dataset.span is None:
        return None
    times = wall_times(dataset.times[dataset.itemset_starts], zone)
    first, last = int(times.min()), int(times.max())
    length = next(each for each in _BAR_LENGTHS if (last - first) // each < _BARS)
    start = first // SECOND - first % min(length, DAY) // SECOND
    seconds = times // SECOND - start
    return {
        "zone": str(zone),
        "first": instant_text(first),
        "last": instant_text(last),
        "start": instant_text(start * SECOND),
        "seconds": length // SECOND,
        "counts": np.bincount(seconds // (length // SECOND)).tolist(),
    }
