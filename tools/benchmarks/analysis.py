"""What the analyses cost beside a plain `mine` of the same files, each as a whole command."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import pandas as pd

from tools.benchmarks.measuring import (
    QUICK,
    RETAIL,
    RNPSTREAM,
    Ran,
    data,
    header,
    ran,
    retail_files,
    row,
)

TIMES = 1 if QUICK else 3
COPIES = 10


def median_run(*arguments: object) -> Ran:
    """The first run of all is left out, as it may have to compile."""
    runs = [ran(*RNPSTREAM, *arguments) for _ in range(TIMES + (not QUICK))]
    return sorted(runs[-TIMES:])[TIMES // 2]


def beside_mine(name: str, source: list[object], split: list[str]) -> None:
    report = ["report", "--output", os.devnull]
    commands = [["mine"], ["mine", "--stats"], ["highlights"], ["compare", *split], report]
    plain = None
    for command in [*commands, [*report, *split]]:
        run = median_run(*command, *source)
        plain = plain or run
        words = " ".join(word for word in command if word not in report[1:])
        ratio = run.seconds / plain.seconds
        row(name, f"`{words}`", f"{run.seconds:.1f} s", f"{ratio:.1f}×", f"{run.megabytes:.0f} MB")


def on_more_events(folder: Path) -> None:
    """Each copy of Online Retail has customers of its own."""
    columns = ["CustomerID", "InvoiceDate", "StockCode"]
    orders = pd.concat(pd.read_csv(path, usecols=columns, dtype=str) for path in retail_files())
    paths = [folder / f"{copy}.csv" for copy in range(COPIES)]
    for copy, path in enumerate(paths):
        orders.assign(CustomerID=f"{copy}-" + orders.CustomerID).to_csv(path, index=False)
    one, many = (median_run("highlights", *some, *RETAIL) for some in (paths[:1], paths))
    header("`highlights` on Online Retail", f"On {COPIES} copies", "Ratio", "Peak memory")
    times = f"{one.seconds:.1f} s", f"{many.seconds:.1f} s"
    row(*times, f"{many.seconds / one.seconds:.1f}×", f"{many.megabytes:.0f} MB")


def main() -> None:
    clicks = ["--user", "session ID", "--item", "page 2 (clothing model)"]
    clothing = data() / "e-shop clothing 2008.csv"
    header("Data", "Command", "Time", "Beside `mine`", "Peak memory")
    beside_mine("Clothing shop", [clothing, *clicks], ["--by", "month=8"])
    if not QUICK:
        beside_mine("Online Retail", [*retail_files(), *RETAIL], ["--at", "2011-11-01"])
        with tempfile.TemporaryDirectory() as folder:
            on_more_events(Path(folder))


if __name__ == "__main__":
    main()
