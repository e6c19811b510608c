"""Mining under limits: beside tools/reference_limits.py, on a stream, and with `--best`."""

from __future__ import annotations

import statistics
from functools import partial

import pandas as pd

import rnpstream
from rnpstream.util.times import SECOND, duration
from tools import reference_limits
from tools.benchmarks.epoch import USERS, Growing, costs
from tools.benchmarks.measuring import (
    QUICK,
    RETAIL,
    RNPSTREAM,
    data,
    header,
    ran,
    retail_files,
    row,
    timed,
)

LIMITS = ("within", "max_gap", "min_gap", "max_skip", "session_gap")


def loans() -> pd.DataFrame:
    return pd.read_parquet(data() / "streams/bpi12.parquet")


def retail() -> pd.DataFrame:
    columns = {"CustomerID": "user", "InvoiceDate": "time", "StockCode": "item"}
    frame = pd.concat(
        pd.read_csv(path, usecols=list(columns), dtype=str) for path in retail_files()
    )
    frame = frame.rename(columns=columns).dropna()
    return frame.assign(time=pd.to_datetime(frame["time"]).dt.as_unit("s").astype("int64"))


def clothing() -> pd.DataFrame:
    """Its clicks have an order and no times, so they are taken to be a minute apart."""
    clicks = pd.read_csv(data() / "e-shop clothing 2008.csv", sep=";")
    user, item = clicks["session ID"], clicks["page 2 (clothing model)"]
    return pd.DataFrame({"user": user, "time": 1_207_008_000 + 60 * clicks["order"], "item": item})


# Each has one threshold and length for all limits, and a value for each limit that suits its pace.
CASES = (
    ("bpi12", loans, {"minsup": 5000, "max_length": 3}, ("7d", "1d", "1h", 2, "1d")),
    ("Online Retail", retail, {"minsup": 300, "max_length": 3}, ("90d", "30d", "1d", 2, "30d")),
    ("Clothing shop", clothing, {"minsup": 100, "max_length": 3}, ("10m", "5m", "2m", 2, "30m")),
)


def sequences_of(frame: pd.DataFrame) -> list[list[tuple[int, list[str]]]]:
    users: dict[object, dict[int, list[str]]] = {}
    for user, time, item in frame[["user", "time", "item"]].itertuples(index=False):
        users.setdefault(user, {}).setdefault(time, []).append(item)
    return [sorted(itemsets.items()) for itemsets in users.values()]


def beside_the_reference() -> None:
    header("Data", "Limit", "RNPs", "reference_limits.py", "`mine`", "Ratio")
    ratios = []
    for name, load, options, values in CASES[2:] if QUICK else CASES:
        frame = load()
        sequences = sequences_of(frame)
        for limit, value in list(zip(LIMITS, values, strict=True))[3 if QUICK else 0 :]:
            number = duration(value) // SECOND if isinstance(value, str) else value
            theirs = reference_limits.Limits(**{limit: number})
            plain, expected = timed(
                partial(reference_limits.mine, sequences, limits=theirs, **options)
            )
            seconds, found = timed(partial(rnpstream.mine, frame, **options, **{limit: value}), 7)
            assert {p.itemsets: (p.support, p.users, p.repeat_users) for p in found} == expected
            ratios.append(plain / seconds)
            times = f"{plain:.1f} s", f"{seconds * 1e3:.0f} ms", f"{ratios[-1]:.0f}×"
            row(name, f"`{limit}={value!r}`", f"{len(found):,}", *times)
    row("Geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.0f}×")


def on_a_stream() -> None:
    header(
        "An epoch",
        "RNPs",
        "Mean",
        "Beside no limit",
        "Ten times the history and the threshold",
        "Ratio",
    )
    users = USERS // 4
    limits = {"within": "10m", "session_gap": "30m"}
    limited = (
        Growing(users, n, 1000, True, **{k: v}) for k, v in limits.items() for n in (20, 200)
    )
    free, *others = costs(Growing(users, 20, 1000, with_times=True), *limited)
    row("No limit", f"{free.rnps:,}", f"{free.seconds * 1e3:.1f} ms", "", "", "")
    for (limit, value), short, long in zip(limits.items(), others[::2], others[1::2], strict=True):
        row(
            f"`{limit}={value!r}`",
            f"{short.rnps:,}",
            f"{short.seconds * 1e3:.1f} ms",
            f"{short.seconds / free.seconds:.2f}×",
            f"{long.seconds * 1e3:.1f} ms",
            f"{long.seconds / short.seconds:.2f}×",
        )


def best_of_a_rare_product() -> None:
    """The products that are as rare as the median one, and as the first decile."""
    command = partial(ran, *RNPSTREAM, "mine", *retail_files(), *RETAIL)
    sales = retail().drop_duplicates()["item"].value_counts()
    plain = statistics.median(command().seconds for _ in range(3))
    header("Online Retail", "Orders with it", "Time", "Beside a plain `mine`")
    for item in sales.index[[len(sales) // 2, len(sales) * 9 // 10]]:
        runs = (command("--best", 20, "--starts-with", item).seconds for _ in range(3))
        seconds = statistics.median(runs)
        row(
            f"`--best 20 --starts-with {item}`",
            sales[item],
            f"{seconds:.2f} s",
            f"{seconds / plain:.2f}×",
        )


if __name__ == "__main__":
    on_a_stream()
    beside_the_reference()
    best_of_a_rare_product()
