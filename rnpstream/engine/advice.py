"""Why a result is empty or short, and what to try. Each reason is a sentence or two."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from difflib import get_close_matches

import numpy as np

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.sequences import Sequences
from rnpstream.model.options import DEFAULT_TOP
from rnpstream.model.pattern import item_text
from rnpstream.util.text import counted
from rnpstream.util.times import duration_text, instant_text

_SCREENFUL = 20  # patterns
_ALMOST_NOTHING = 0.1  # of the events that were read
_FEW_EVENTS = 100


def why_short(engine: Engine) -> list[str]:
    """The reasons that apply to the engine's last result. There are none if it is a full one."""
    mining, filters, found = engine.mining, engine.filters, engine.found
    reported = int(found.reported.sum())
    if not engine.events_taken:
        return []
    reasons = list(_nearly_empty_window(engine)) if reported < _SCREENFUL else []
    if mining.max_length and filters.shortest_length > mining.max_length:
        by_length = filters.min_length == filters.shortest_length
        cause = f"--min-length {filters.min_length} needs" if by_length else "The filters need"
        other_way = "" if mining.best else f", or use --best {_SCREENFUL}"
        return [
            f"{cause} patterns of at least {filters.shortest_length} items, but "
            f"--max-length {mining.max_length} is in force. Raise it{other_way}."
        ]
    if absent := list(absent_items(filters.required_items, engine.sequences)):
        return reasons + absent
    return [*reasons, *_too_few(engine, reported), *_no_sequences(engine)]


def absent_items(items: Iterable[str], sequences: Sequences) -> Iterator[str]:
    """A sentence for each of the items that no sequence holds, with the nearest names."""
    for item in items:
        number = sequences.items.find(item)
        if number is None or not sequences.item_supports[number : number + 1].any():
            nearest = _nearest(item, sequences.items[np.flatnonzero(sequences.item_supports)])
            hint = f" Did you mean {' or '.join(map(_alone, nearest))}?" if nearest else ""
            place = "No event" if sequences.window_start is None else "No event in the window"
            yield f"{place} has the item {_alone(item)}.{hint}"


def _nearest(item: str, names: list[str]) -> list[str]:
    """Names that are spelled much like it, in any case; failing those, names that hold it."""
    folded, wanted = {name.casefold(): name for name in names}, item.casefold()
    holding = sorted((name for name in folded if wanted in name), key=len)
    near = get_close_matches(wanted, folded, 3, 0.75) or holding[:3]
    return [folded[name] for name in near or get_close_matches(wanted, folded, 1)]


def _alone(item: str) -> str:
    return f"[{item_text(item)}]"


def _nearly_empty_window(engine: Engine) -> Iterator[str]:
    sequences, window = engine.sequences, engine.retention.window
    held = int(sequences.item_supports.sum())
    dropped, few = engine.events_taken - held, max(_FEW_EVENTS, engine.events_taken // 1000)
    if window and sequences.window_start and held < min(few, _ALMOST_NOTHING * engine.events_taken):
        yield (
            f"--window {duration_text(window)} holds almost nothing: {dropped:,} of "
            f"{counted(engine.events_taken, 'event')} are from before "
            f"{instant_text(sequences.window_start)}, where it starts. Widen it, or look for a "
            "time in the input that is wrongly far ahead."
        )


def _too_few(engine: Engine, reported: int) -> Iterator[str]:
    mining, found = engine.mining, engine.found
    threshold = f"a support of {found.minsup:,} or more"
    if mining.min_users > 1:
        threshold += f" and {mining.min_users:,} users"
    if mining.best:
        if reported < mining.best and not found.capped:
            which = f"Only {counted(reported, 'pattern')}" if reported else "No pattern"
            yield (
                f"{which} with {threshold} can be found for --best {mining.best}. "
                "For more, loosen the filters or the limits, or give more events."
            )
        return
    rnps, wanted = int(found.rnps.sum()), mining.top or 1
    wanted = _SCREENFUL if wanted == DEFAULT_TOP else wanted
    advice = f"--best {wanted if mining.top else _SCREENFUL}"
    if not rnps:
        highest = int(engine.sequences.item_supports.max(initial=0))
        yield (
            f"No pattern has {threshold}; the commonest item has {highest:,}. "
            f"Lower the threshold, or use {advice}, which needs none."
        )
    elif reported < wanted and reported < engine.before_filters():
        yield (
            f"The filters leave {reported:,} of the {counted(rnps, 'pattern')} with {threshold}. "
            f"To search among the patterns that pass them, use {advice}."
        )


def _no_sequences(engine: Engine) -> Iterator[str]:
    limits, group, gap = (
        engine.mining.limits,
        engine.retention.group,
        engine.mining.limits.longest_gap,
    )
    if isinstance(group, int) and gap is not None and gap < group:
        yield (
            f"--group {duration_text(group)} puts itemsets further apart than {limits} allows, "
            "so only patterns of one itemset are left. Try a shorter --group."
        )
