"""This module gathers all that a report says, as the JSON that `page/report.js` draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from rnpstream.analysis.comparison import Sides, caveats, compare, strongest
from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.gaps import gap_quartiles
from rnpstream.analysis.highlights import NOTHING_FOUND, highlights
from rnpstream.analysis.progress import Progress, no_progress
from rnpstream.analysis.records import Highlight
from rnpstream.analysis.sentences import sentence
from rnpstream.model.options import Mining, Reporting
from rnpstream.reporting.document import document
from rnpstream.reporting.flow import Flow, flow_of, usual_place
from rnpstream.reporting.options import Presentation
from rnpstream.reporting.reading import Origin, activity_of
from rnpstream.util.text import counted, printable
from rnpstream.version import VERSION

COMMONEST = 6  # items
DIFFERENCES = 6  # in favour of each side
NAMED = 5  # users under a highlight, with --name-users

Json = dict[str, Any]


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
        "notes": list(map(printable, _notes(dataset, origin))),
        "activity": activity_of(dataset, origin.zone),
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


def _notes(dataset: Dataset, origin: Origin) -> Iterator[str]:
    yield from origin.notes()
    if not dataset.timed:
        yield "There are no times, so only the order of steps is known."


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
    for_a, for_b = strongest(compare(sides, Mining(), Reporting(), progress), DIFFERENCES)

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
