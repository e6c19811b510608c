"""What an epoch costs, against the users held, their history, the epoch's size and a window.

Every setting with no window runs until its data has grown by the same 5%, so that each counts its
share of new candidates. A small one starts over until it has had enough epochs.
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

PICTURE = Path(__file__).with_name("epoch-cost.png")
USERS = 5_000 if QUICK else 100_000
GROWTH = 0.05
TURNS = 10
LEAST_EPOCHS = 10 if QUICK else 100
RNPS = 4500  # about as many as the usual setting has
COLUMNS = "minsup", "RNPs at the start", "Epochs", "Mean", "Slowest"

# By history, the minsup for each user that leaves about as many RNPs as 0.01 does at 20.
MINSUP_A_USER = {20: 0.01, 50: 0.13, 100: 0.82, 200: 3.75}


class Cost(NamedTuple):
    seconds: float  # the mean
    worst: float
    minsup: int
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


class Epochs:
    """The epochs of one setting, which are run a stretch at a time."""

    def __init__(self, epochs: int, times: Iterator[float]) -> None:
        self.epochs, self._times = epochs, times
        self.minsup, self.rnps, self.seconds = 0, 0, list[float]()

    def run_until(self, share: float) -> None:
        self.seconds += islice(self._times, round(share * self.epochs) - len(self.seconds))


class Growing(Epochs):
    """There is no window, and every user is equally likely to get the next event."""

    def __init__(
        self, users: int, history: int, appends: int, with_times: bool = False, **limits: str
    ) -> None:
        each_start = max(1, round(GROWTH * users * history / appends))
        starts = math.ceil(LEAST_EPOCHS * min(1, 1000 / appends) / each_start)
        times = self._run(users, history, appends, each_start, with_times, limits)
        super().__init__(starts * each_start, times)

    def _run(
        self, users: int, history: int, appends: int, epochs: int, with_times: bool, limits: dict
    ) -> Iterator[float]:
        """Under limits, supports grow in proportion to the history, and so does the threshold."""
        share = MINSUP_A_USER[20] * history / 20 if limits else MINSUP_A_USER[history]
        self.minsup, random = round(users * share), np.random.default_rng(2)
        while True:
            miner = filled_miner(users, history, self.minsup, with_times, limits)
            self.rnps, numbers = len(miner.patterns()), defaultdict(partial(count, history))
            for _ in range(epochs):
                whose = random.integers(users, size=appends).tolist()
                events = [
                    (f"u{user}", [item], time_of(user, next(numbers[user])) if with_times else None)
                    for user, item in zip(whose, zipf_items(random, appends), strict=True)
                ]
                yield timed(partial(one_epoch, miner, events))[0]


class Windowed(Epochs):
    """A full window holds 20 events a user on average, and as many expire as arrive.

    The users' activity is log-normal with the deviation `spread`, so 0 draws them evenly. The
    window moves once in `epochs_a_slide` epochs, and a tenth of its events are replaced.
    """

    APPENDS = 1000

    def __init__(self, users: int, spread: float, epochs_a_slide: int) -> None:
        epochs = round(2 * GROWTH * users * 20 / self.APPENDS)
        super().__init__(epochs, self._run(users, spread, epochs_a_slide * self.APPENDS))

    def _run(self, users: int, spread: float, slide: int) -> Iterator[float]:
        random, clock, window = np.random.default_rng(3), count(START), users * 20
        activity = random.lognormal(0, spread, users)

        def events(number: int) -> list[tuple[str, list[str], int]]:
            whose = random.choice(users, number, p=activity / activity.sum()).tolist()
            items = zipf_items(random, number)
            return [(f"u{u}", [item], next(clock)) for u, item in zip(whose, items, strict=True)]

        held, sequences = events(window), defaultdict(list)
        for user, items, _ in held:
            sequences[user].append(items)
        self.minsup = rnpstream.mine(sequences, top=RNPS).minsup
        miner = rnpstream.Miner(self.minsup, window=window, slide=slide)
        one_epoch(miner, held)
        del held, sequences  # or the garbage collector would visit them during the epochs
        self.rnps = len(miner.patterns())
        while True:
            yield timed(partial(one_epoch, miner, events(self.APPENDS)))[0]


def costs(*settings: Epochs) -> list[Cost]:
    """The settings take turns, so that a slow minute of the machine falls on all of them."""
    for turn in range(1, TURNS + 1):
        for setting in settings:
            setting.run_until(turn / TURNS)
    return [
        Cost(statistics.mean(s.seconds), max(s.seconds), s.minsup, s.rnps, s.epochs)
        for s in settings
    ]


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


def beside_release(setting: str) -> float:
    """A setting's time beside the newest release's. The two take turns, in new processes."""
    from tests.support.releases import RELEASES, TODAY, installed

    script = (
        f"import sys, rnpstream; sys.path.insert(0, {str(TODAY.home)!r})\n"
        "from tools.benchmarks.epoch import Growing, Windowed, costs\n"
        f"for users in {USERS // 10}, {USERS}:\n"  # the first loads the kernels
        f"    [cost] = costs({setting})\n"
        "print(cost.seconds)"
    )
    versions = TODAY, installed([*RELEASES][-1])
    with tempfile.TemporaryDirectory() as empty:
        runs = [
            [float(each.python("-c", script, cwd=empty)) for each in versions] for _ in range(3)
        ]
    return statistics.median(today / released for today, released in runs)


def cells(cost: Cost) -> tuple[object, ...]:
    times = f"{cost.seconds * 1e3:.1f} ms", f"{cost.worst * 1e3:.0f} ms"
    return f"{cost.minsup:,}", f"{cost.rnps:,}", cost.epochs, *times


def print_windows() -> None:
    twentieth = round(GROWTH * USERS * 20 / Windowed.APPENDS)
    settings = {
        "No window, even users": Growing(USERS, 20, 1000),
        "A window, even users": Windowed(USERS, 0, twentieth),
        "A window, uneven users": Windowed(USERS, 1, twentieth),
        "A window that moves in every epoch, uneven users": Windowed(USERS, 1, 1),
    }
    found = costs(*settings.values())
    header("Setting", *COLUMNS, "Beside no window")
    for label, cost in zip(settings, found, strict=True):
        row(label, *cells(cost), f"{cost.seconds / found[0].seconds:.2f}×")


def main() -> None:
    def series_of(values: Collection[int], setting: Callable[[int], Epochs]) -> dict[int, Cost]:
        return dict(zip(values, costs(*map(setting, values)), strict=True))

    print_windows()
    by_users = series_of([USERS // 10, USERS * 3 // 10, USERS], lambda n: Growing(n, 20, 1000))
    by_history = series_of(MINSUP_A_USER, lambda n: Growing(USERS, n, 1000))
    by_size = series_of([100, 1000, 10_000], lambda n: Growing(USERS, 20, n))
    series = {"users held": by_users, "itemsets a user": by_history, "appends an epoch": by_size}
    header("With no window", *COLUMNS)
    for label, own in series.items():
        for x, cost in own.items():
            row(f"{x:,} {label}", *cells(cost))

    sequences = [[[item] for item in items] for items in held_sequences(USERS, 20)]
    batch, _ = timed(partial(rnpstream.mine, sequences, USERS // 100), times=3)
    usual = by_size[1000].seconds
    header("What", "Ratio")
    row(f"Epoch beside batch mining ({batch:.2f} s)", f"1/{batch / usual:.0f}")
    for what, small, large in (
        ("users", by_users[USERS // 10], by_users[USERS]),
        ("history", by_history[20], by_history[200]),
    ):
        label = f"Ten times the {what}, at {large.minsup / small.minsup:.0f} times the threshold"
        row(label, f"{large.seconds / small.seconds:.2f}×")
    for what, setting in {
        "no window": "Growing(users, 20, 1000)",
        "a window": "Windowed(users, 1, 1)",
    }.items():
        row(f"Beside the newest release, with {what}", f"{beside_release(setting):.2f}×")
    if not QUICK:
        plot(series)


if __name__ == "__main__":
    main()
