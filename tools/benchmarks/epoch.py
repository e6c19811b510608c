"""What an epoch costs, against the users held, their history and the epoch's size.

Every setting runs until its data has grown by the same 5%, so that each meets its share of
backfills. A small one starts over until it has had enough epochs.
"""

from __future__ import annotations

import statistics
import tempfile
from collections import defaultdict
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rnpstream
from tools.benchmarks.measuring import QUICK, header, row, timed
from tools.benchmarks.streams import START, zipf_items

PICTURE = Path("docs/images/epoch-cost.png")
USERS = 5_000 if QUICK else 100_000
GROWTH = 0.05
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


@cache
def epoch_cost(
    users: int, history: int, appends: int, with_times: bool = False, **limits: str
) -> Cost:
    """Under limits, supports grow in proportion to the history, and so does the threshold."""
    share = MINSUP_A_USER[20] * history / 20 if limits else MINSUP_A_USER[history]
    random, seconds = np.random.default_rng(2), []
    while len(seconds) < LEAST_EPOCHS * min(1, 1000 / appends):
        miner = filled_miner(users, history, round(users * share), with_times, limits)
        rnps, numbers = len(miner.patterns()), defaultdict(partial(count, history))
        for _ in range(max(1, round(GROWTH * users * history / appends))):
            whose = random.integers(users, size=appends).tolist()
            events = [
                (f"u{user}", [item], time_of(user, next(numbers[user])) if with_times else None)
                for user, item in zip(whose, zipf_items(random, appends), strict=True)
            ]
            seconds.append(timed(partial(one_epoch, miner, events))[0])
    return Cost(statistics.mean(seconds), max(seconds), rnps, len(seconds))


def plot(series: dict[str, dict[int, Cost]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, (label, costs) in zip(figure.subplots(1, len(series)), series.items(), strict=True):
        axes.plot(list(costs), [cost.seconds * 1e3 for cost in costs.values()], "o-")
        axes.set(xscale="log", xlabel=label, ylabel="mean epoch (ms)", ylim=0)
        axes.set_ylim(0, axes.get_ylim()[1] * 1.1)
        axes.set_xticks(list(costs), [f"{x:,}" for x in costs])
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
        f"from tools.benchmarks.epoch import epoch_cost; print(epoch_cost({USERS}, 20, 1000)[0])"
    )
    versions = TODAY, installed(RELEASES[-1])
    with tempfile.TemporaryDirectory() as empty:
        runs = [
            [float(each.python("-c", script, cwd=empty)) for each in versions] for _ in range(3)
        ]
    return statistics.median(today / released for today, released in runs)


def main() -> None:
    series = {
        "users held": {n: epoch_cost(n, 20, 1000) for n in (USERS // 10, USERS * 3 // 10, USERS)},
        "itemsets a user": {n: epoch_cost(USERS, n, 1000) for n in MINSUP_A_USER},
        "appends an epoch": {n: epoch_cost(USERS, 20, n) for n in (100, 1000, 10_000)},
    }
    header("Setting", "RNPs at the start", "Epochs", "Mean", "Slowest")
    for label, costs in series.items():
        for x, (mean, worst, rnps, epochs) in costs.items():
            row(
                f"{x:,} {label}",
                f"{rnps:,}",
                epochs,
                f"{mean * 1e3:.1f} ms",
                f"{worst * 1e3:.0f} ms",
            )

    sequences = [[[item] for item in items] for items in held_sequences(USERS, 20)]
    batch, _ = timed(partial(rnpstream.mine, sequences, USERS // 100), times=3)
    usual = epoch_cost(USERS, 20, 1000).seconds
    header("What", "Ratio")
    row(f"Epoch beside batch mining ({batch:.2f} s)", f"1/{batch / usual:.0f}")
    row("Epoch beside the last release's", f"{beside_release():.2f}×")
    row("Ten times the users", f"{usual / epoch_cost(USERS // 10, 20, 1000).seconds:.2f}×")
    row("Ten times the history", f"{epoch_cost(USERS, 200, 1000).seconds / usual:.2f}×")
    if not QUICK:
        plot(series)


if __name__ == "__main__":
    main()
