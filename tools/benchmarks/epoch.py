"""What an epoch costs, against the users held, their history and the epoch's size.

Every setting runs until its data has grown by the same 5%, so that each meets its share of
backfills. A small one starts over until it has had enough epochs.
"""

from __future__ import annotations

import math
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rnpstream
from tools.benchmarks.measuring import QUICK, header, row, timed
from tools.benchmarks.streams import START, zipf_items

PICTURE = Path("docs/images/epoch-cost.png")
USERS = 5_000 if QUICK else 100_000
GROWTH = 0.05
TURNS = 10
LEAST_EPOCHS = 10 if QUICK else 100

# By history, the minsup for each user that leaves about as many RNPs as 0.01 does at 20.
MINSUP_A_USER = {20: 0.01, 50: 0.13, 100: 0.82, 200: 3.75}


class Cost(NamedTuple):
    seconds: float  # the mean
    worst: float
    rnps: int
    epochs: int


def held_sequences(users: int, history: int) -> list[list[str]]:
    items = zipf_items(np.random.default_rng(1), users * history)
    return [items[first : first + history] for first in range(0, len(items), history)]


def time_of(user: int, number: int) -> int:
    """When a user's nth event happens: five a minute apart, on each day.

    Users start at different points of a visit, so that every epoch meets the same mix of them.
    """
    day, minute = divmod(number + user % 5, 5)
    return START + day * 86_400 + minute * 60


def filled_miner(
    users: int, history: int, minsup: int, with_times: bool, limits: dict
) -> rnpstream.Miner:
    miner = rnpstream.Miner(minsup, **limits)
    times = [
        [time_of(user, n) if with_times else None for n in range(history)] for user in range(5)
    ]
    for user, items in enumerate(held_sequences(users, history)):
        name = f"u{user}"
        for item, time in zip(items, times[user % 5], strict=True):
            miner.append(name, [item], time)
    miner.refresh()
    return miner


def one_epoch(miner: rnpstream.Miner, events: list[tuple[str, list[str], int | None]]) -> None:
    for user, items, time in events:
        miner.append(user, items, time)
    miner.refresh()


class Setting:
    """The epochs of one setting, which are run a stretch at a time."""

    def __init__(
        self, users: int, history: int, appends: int, with_times: bool = False, **limits: str
    ) -> None:
        each_start = max(1, round(GROWTH * users * history / appends))
        starts = math.ceil(LEAST_EPOCHS * min(1, 1000 / appends) / each_start)
        self.epochs, self.rnps, self.seconds = starts * each_start, 0, list[float]()
        self._times = self._run(users, history, appends, each_start, with_times, limits)

    def run_until(self, share: float) -> None:
        self.seconds += islice(self._times, round(share * self.epochs) - len(self.seconds))

    def _run(
        self, users: int, history: int, appends: int, epochs: int, with_times: bool, limits: dict
    ) -> Iterator[float]:
        """Under limits, supports grow in proportion to the history, and so does the threshold."""
        share = MINSUP_A_USER[20] * history / 20 if limits else MINSUP_A_USER[history]
        random = np.random.default_rng(2)
        while True:
            miner = filled_miner(users, history, round(users * share), with_times, limits)
            self.rnps, numbers = len(miner.patterns()), defaultdict(partial(count, history))
            for _ in range(epochs):
                whose = random.integers(users, size=appends).tolist()
                events = [
                    (f"u{user}", [item], time_of(user, next(numbers[user])) if with_times else None)
                    for user, item in zip(whose, zipf_items(random, appends), strict=True)
                ]
                yield timed(partial(one_epoch, miner, events))[0]


def costs(*settings: Setting) -> list[Cost]:
    """The settings take turns, so that a slow minute of the machine falls on all of them."""
    for turn in range(1, TURNS + 1):
        for setting in settings:
            setting.run_until(turn / TURNS)
    return [Cost(statistics.mean(s.seconds), max(s.seconds), s.rnps, s.epochs) for s in settings]


def plot(series: dict[str, dict[int, Cost]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (label, own) in zip(figure.subplots(1, len(series)), series.items(), strict=True):
        axes.plot(list(own), [cost.seconds * 1e3 for cost in own.values()], "o-")
        axes.set(xscale="log", xlabel=label, ylabel="mean epoch (ms)", ylim=0)
        axes.set_ylim(0, axes.get_ylim()[1] * 1.1)
        axes.set_xticks(list(own), [f"{x:,}" for x in own])
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
    figure.savefig(PICTURE, dpi=100)


def beside_release() -> float:
    """The usual epoch's time beside the last release's. The two take turns, in new processes."""
    from tests.support.releases import RELEASES, TODAY, installed

    script = (
        f"import sys; sys.path.append({str(TODAY.home)!r})\n"
        "from rnpstream.engine.warm_up import warm_up; warm_up()\n"
        "from tools.benchmarks.epoch import Setting, costs\n"
        f"print(costs(Setting({USERS}, 20, 1000))[0].seconds)"
    )
    versions = TODAY, installed(RELEASES[-1])
    with tempfile.TemporaryDirectory() as empty:
        runs = [
            [float(each.python("-c", script, cwd=empty)) for each in versions] for _ in range(3)
        ]
    return statistics.median(today / released for today, released in runs)


def main() -> None:
    def series_of(values: Collection[int], setting: Callable[[int], Setting]) -> dict[int, Cost]:
        return dict(zip(values, costs(*map(setting, values)), strict=True))

    by_users = series_of([USERS // 10, USERS * 3 // 10, USERS], lambda n: Setting(n, 20, 1000))
    by_history = series_of(MINSUP_A_USER, lambda n: Setting(USERS, n, 1000))
    by_size = series_of([100, 1000, 10_000], lambda n: Setting(USERS, 20, n))
    series = {"users held": by_users, "itemsets a user": by_history, "appends an epoch": by_size}
    header("Setting", "RNPs at the start", "Epochs", "Mean", "Slowest")
    for label, own in series.items():
        for x, (mean, worst, rnps, epochs) in own.items():
            row(
                f"{x:,} {label}",
                f"{rnps:,}",
                epochs,
                f"{mean * 1e3:.1f} ms",
                f"{worst * 1e3:.0f} ms",
            )

    sequences = [[[item] for item in items] for items in held_sequences(USERS, 20)]
    batch, _ = timed(partial(rnpstream.mine, sequences, USERS // 100), times=3)
    usual = by_size[1000].seconds
    header("What", "Ratio")
    row(f"Epoch beside batch mining ({batch:.2f} s)", f"1/{batch / usual:.0f}")
    row("Epoch beside the last release's", f"{beside_release():.2f}×")
    row("Ten times the users", f"{by_users[USERS].seconds / by_users[USERS // 10].seconds:.2f}×")
    row("Ten times the history", f"{by_history[200].seconds / by_history[20].seconds:.2f}×")
    if not QUICK:
        plot(series)


if __name__ == "__main__":
    main()
