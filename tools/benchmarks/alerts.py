"""How quiet detection is on real streams, and which planted loops it names, through the daemon.

A counter of adjacent pairs runs beside it, and so does the first release, which takes the longest.
alerts.md says which streams and seeds the constants were chosen on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rnpstream.daemon.warm_up import warm_up_alerts
from tests.support.releases import RELEASES, installed
from tools.benchmarks import alerts_simulated, alerts_time
from tools.benchmarks.alerts_detectors import Firing, daemon, pair_counter
from tools.benchmarks.alerts_plants import KINDS, SIZES, Plant, planted, with_loop
from tools.benchmarks.alerts_streams import HOUR, STREAMS, Stream, stream
from tools.benchmarks.measuring import QUICK, header, row

SEEDS = (0,) if QUICK else (0, 2, 3)  # the constants were chosen on seed 1
ROOT = Path(__file__).parents[2]

Detect = Callable[[Stream], list[Firing]]


class Trial(NamedTuple):
    stream: str
    plant: Plant
    alerts: list[Firing]  # those that it caused

    @property
    def exact(self) -> bool:
        return bool(self.alerts) and self.alerts[0].items == set(self.plant.items)


def caused(plant: Plant, firings: list[Firing], quiet: list[Firing], window: int) -> list[Firing]:
    """Return the timely alerts that name an item of the plant, and don't fire without it."""
    return [
        firing
        for firing in firings
        if plant.start < firing.time <= plant.end
        and not firing.items.isdisjoint(plant.items)
        and not any(q.items == firing.items and abs(q.time - firing.time) <= window for q in quiet)
    ]


def has_incident(real: Stream, firings: list[Firing]) -> bool:
    if not real.incident:
        return False
    start, end = real.incident.span()
    timely = (firing for firing in firings if start <= firing.time <= end)
    return any(real.incident.item in item for firing in timely for item in firing.items)


def nothing_planted(streams: list[Stream], quiet: dict[str, dict[str, list[Firing]]]) -> None:
    header("Stream", *quiet)
    for real in streams:
        cells = []
        for firings in (by_stream[real.name] for by_stream in quiet.values()):
            new = sum(firing.kind == "new-item" for firing in firings)
            cells.append(f"{len(firings) - new}{'*' * has_incident(real, firings)}")
            cells[-1] += f", and {new} `new-item`" * (new > 0)
        row(real.name, *cells)


def trials(detect: Detect, real: Stream, quiet: list[Firing]) -> Iterator[Trial]:
    for copy, plants in chain.from_iterable(planted(real, seed) for seed in SEEDS):
        firings = detect(copy)
        for plant in plants:
            yield Trial(real.name, plant, caused(plant, firings, quiet, real.window))


def loops_found(results: dict[str, list[Trial]]) -> None:
    def share(marks: list[bool]) -> str:
        return f"{sum(marks)} of {len(marks)}"

    def found(title: str, belongs: Callable[[Trial], bool]) -> None:
        row(
            title, *(share([bool(t.alerts) for t in own if belongs(t)]) for own in results.values())
        )

    header("Loops found", *results)
    found("All", lambda _: True)
    for kind in KINDS:
        found(kind, lambda trial, kind=kind: trial.plant.kind == kind)
    for users in SIZES:
        found(f"{users} users", lambda trial, users=users: trial.plant.users == users)
    for name in dict.fromkeys(trial.stream for own in results.values() for trial in own):
        found(f"In {name}", lambda trial, name=name: trial.stream == name)
    hits = [[trial for trial in own if trial.alerts] for own in results.values()]
    row("Named by exactly their items", *(share([t.exact for t in own]) for own in hits))
    row("With more than one alert", *(share([len(t.alerts) > 1 for t in own]) for own in hits))


def sudden_retries(detectors: dict[str, Detect]) -> None:
    """Thirty users begin a retry within twenty minutes, on six days, under `--window 2d`."""
    real, random = stream("bpi12"), np.random.default_rng(SEEDS[0])
    events, plants = real.events, []
    common = events.item.value_counts().index[:5]
    for day in range(20, 150, 23):
        start = events.time[0] + int((day + random.random()) * 24 * HOUR)
        items = tuple(random.choice(common, 2, replace=False))
        plants.append(Plant("Retry", 30, items, start, start + real.window))
        events = with_loop(events, real, plants[-1], HOUR // 3, random)
    header("Detector", "Minutes from the first user to an alert with exactly the items")
    for name, detect in detectors.items():
        firings, minutes = detect(real.with_events(events)), []
        for plant in plants:
            named = [f for f in caused(plant, firings, [], 0) if f.items == set(plant.items)]
            minutes.append(f"{(named[0].time - plant.start) / 60:.0f}" if named else "missed")
        row(name, ", ".join(minutes))


def quality(streams: list[Stream], detectors: dict[str, Detect]) -> None:
    quiet = {
        name: {real.name: detect(real) for real in streams} for name, detect in detectors.items()
    }
    nothing_planted(streams, quiet)
    loops_found(
        {
            name: [t for real in streams for t in trials(detect, real, quiet[name][real.name])]
            for name, detect in detectors.items()
        }
    )
    sudden_retries(detectors)


def main() -> None:
    warm_up_alerts()
    detectors: dict[str, Detect] = {
        "rnpstream": partial(daemon, checkout=ROOT),
        "Pair counter": pair_counter,
    }
    if not QUICK:
        detectors["First release"] = partial(daemon, checkout=installed(next(iter(RELEASES))).home)
    alerts_simulated.main()
    quality([stream(name) for name in (["helpdesk"] if QUICK else STREAMS)], detectors)
    alerts_time.main()


if __name__ == "__main__":
    main()
