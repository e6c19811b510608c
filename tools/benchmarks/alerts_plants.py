"""Plants loops among a real stream's own users. It knows nothing of any detector.

Each user goes round two to four times, and a stray event follows 15% of the steps. The users are
drawn from those who were active last, and they begin within half a window of one another. Steps are
as far apart as the stream's own, up to a fortieth of a window, unless the kind says seconds.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import pandas as pd

from tools.benchmarks.alerts_streams import Stream

KINDS = ("New", "Reordered", "Tripled", "Retry", "Faster", "Ramp")
SIZES = (10, 20, 40, 80)

_STRAY = 0.15
_PAUSE = 2  # windows from the last time at which one plant may be found to the next plant


@dataclass(frozen=True)
class Plant:
    kind: str
    users: int
    items: tuple[str, ...]
    start: int
    end: int  # an alert counts if it comes by then


def planted(stream: Stream, seed: int) -> Iterator[tuple[Stream, list[Plant]]]:
    """Yield copies of the stream that between them hold each kind in each size, well apart."""
    random = np.random.default_rng([seed, *stream.name.encode()])
    cells = list(product(KINDS, SIZES))
    waiting = [cells[at] for at in random.permutation(len(cells))]
    first, last = np.quantile(stream.events.time, [0, 0.995]).astype(int)
    while waiting:
        events, plants = stream.events, list[Plant]()
        start = first + stream.baseline + int(stream.window * random.uniform(1.1, 2))
        for kind, users in list(waiting):
            length = stream.baseline + stream.window if kind == "Ramp" else stream.window // 2
            if start + length + stream.window // 2 > last:
                continue
            taken = {frozenset(plant.items) for plant in plants[-6:]}
            items = next(c for c in _loops(kind, users, stream, start, random) if {*c} not in taken)
            plants.append(Plant(kind, users, items, start, start + length + stream.window))
            events = with_loop(events, stream, plants[-1], length, random)
            waiting.remove((kind, users))
            start = plants[-1].end + int(stream.window * (_PAUSE + random.random()))
        if plants:
            yield stream.with_events(events), plants


def with_loop(
    events: pd.DataFrame, stream: Stream, plant: Plant, length: int, random: np.random.Generator
) -> pd.DataFrame:
    """Return the events with the plant, whose users begin within `length` seconds."""
    if plant.kind == "Ramp":  # the last window has the full number of users
        windows = length / stream.window
        count = round(plant.users * windows**2 / (2 * windows - 1))
        begins = plant.start + length * np.sqrt((np.arange(count) + random.random(count)) / count)
    else:
        begins = plant.start + length * random.random(plant.users)
    recent = _recent(stream, plant.start)
    gaps = recent.groupby("user").time.diff().dropna().to_numpy()
    gaps = np.minimum(gaps[gaps > 0], stream.window // 40)
    if plant.kind in ("Retry", "Faster"):
        gaps = np.arange(2, 16)
    latest = stream.events.user[stream.events.time < plant.start][::-1].unique()
    active = recent.user[recent.time >= plant.start - stream.window].nunique()
    users = random.choice(latest[: max(active, 2 * len(begins))], len(begins), replace=False)
    rows, strays = [], recent.item.to_numpy()
    for user, time in zip(users, begins.astype(int), strict=True):
        for item in plant.items * random.integers(2, 5):
            gap = int(random.choice(gaps))
            rows.append((user, time, item))
            if random.random() < _STRAY:
                gap = max(gap, 2)
                rows.append((user, time + gap // 2, random.choice(strays)))
            time += gap
    added = pd.DataFrame(rows, columns=["user", "time", "item"])
    if plant.kind == "Reordered":
        during = events[events.time.between(plant.start, added.time.max())]
        for item in plant.items:
            own = during.index[during.item == item]
            events = events.drop(random.permutation(own)[: np.count_nonzero(added.item == item)])
    return pd.concat([events, added], ignore_index=True)


def _recent(stream: Stream, time: int) -> pd.DataFrame:
    """Return the baseline before a time, or the last 2,000 events if it has fewer."""
    start, end = np.searchsorted(stream.events.time, [time - stream.baseline, time])
    return stream.events[max(0, min(start, end - 2000)) : end]


def _loops(
    kind: str, users: int, stream: Stream, start: int, random: np.random.Generator
) -> Iterator[tuple[str, ...]]:
    """Yield loops of a kind, the most fitting first."""
    recent = _recent(stream, start)
    ranked = recent.item.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    common = ranked.index.to_numpy()
    if kind in ("Tripled", "Faster"):
        usual = _usual_repeaters(recent[recent.item.isin(common[:30])], stream.window)
        if kind == "Tripled":
            yield from (usual - users / 2).abs().sort_values(kind="stable").index
        else:
            yield from (usual.index[at] for at in random.permutation(min(5, len(usual))))
    middling = common[len(common) // 4 : max(len(common) * 3 // 4, len(common) // 4 + 5)]
    while True:
        if kind in ("New", "Ramp"):
            yield tuple(random.choice(middling, 3, replace=False))
        elif kind == "Reordered":
            steps = recent.groupby("user").item
            seen = pd.concat([steps.shift(2), steps.shift(1), recent.item], axis=1, keys=range(3))
            counts = seen.value_counts()
            orders = permutations(random.choice(common[:5], 3, replace=False))
            yield min(orders, key=lambda order: counts.get(order, 0))
        else:
            yield tuple(random.choice(common[:5], 2, replace=False))


def _usual_repeaters(events: pd.DataFrame, window: int) -> pd.Series:
    """Return how many users repeat each pair of different items in a window, the most first."""
    period = (events.time.max() - events.time) // window
    events = events.assign(period=period).drop_duplicates(["user", "time", "item"])
    times = events.groupby(["period", "user", "item"]).time
    ends = events.assign(first=times.shift(0), second=times.shift(-1)).dropna()
    ends = ends.groupby(["period", "user", "item"]).agg(
        a1=("first", "min"), a2=("second", "min"), b1=("first", "max"), b2=("second", "max")
    )
    ends = ends.reset_index()
    pairs = ends.merge(ends, on=["period", "user"])
    pairs = pairs[
        (pairs.item_x != pairs.item_y) & (pairs.a1_x < pairs.b1_y) & (pairs.a2_x < pairs.b2_y)
    ]
    usual = pairs.groupby(["item_x", "item_y"]).size() / period.nunique()
    return usual.sort_values(ascending=False, kind="stable")
