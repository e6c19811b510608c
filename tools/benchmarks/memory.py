"""Peak memory: in a steady state, on a wide alphabet, and where patterns explode."""

from __future__ import annotations

import json
import re
import tempfile
from pathlib import Path

import numpy as np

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
from tools.benchmarks.streams import START, zipf_items

A_WINDOW = 10_000 if QUICK else 200_000  # events
BOT_REPEATS = 200 if QUICK else 2000


def write_fashions(path: Path, windows: int) -> Path:
    """An event a second. Users stay for a tenth of a window, and items for a whole one."""
    random = np.random.default_rng(0)
    times = np.arange(windows * A_WINDOW)
    users = (times + random.integers(A_WINDOW // 10, size=len(times))) // 10
    seasons = (times + random.integers(A_WINDOW // 10, size=len(times))) // A_WINDOW
    items = zipf_items(np.random.default_rng(1), len(times))
    with path.open("w") as file:
        for time, user, season, item in zip(times, users, seasons, items, strict=True):
            file.write(f'{{"user":"u{user}","time":{START + time},"item":"{item}-{season}"}}\n')
    return path


def write_bot(path: Path) -> Path:
    """A bot that goes round three items, among ten times as many events of ordinary users."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        for time, item in enumerate(zipf_items(random, 30 * BOT_REPEATS)):
            user = f"u{random.integers(3 * BOT_REPEATS)}"
            if time % 10 == 0:
                user, item = "bot", "xyz"[time // 10 % 3]
            file.write(json.dumps({"user": user, "time": START + time, "item": item}) + "\n")
    return path


def run(folder: Path, *arguments: object) -> tuple[Ran, dict[str, int]]:
    """`rnpstream run`, and its last epoch record."""
    done = ran(*RNPSTREAM, "run", *arguments, stdout=folder / "out")
    with (folder / "out").open("rb") as output:
        output.seek(max(0, (folder / "out").stat().st_size - 1000))
        return done, json.loads(output.readlines()[-1])


def report(what: str, done: Ran, result: str) -> None:
    row(what, f"{done.seconds:.1f} s", f"{done.megabytes:.0f} MB", result)


def ending(epoch: dict[str, int]) -> str:
    return f"{epoch['patterns']:,} RNPs at minsup {epoch['minsup']:,}"


def main(folder: Path) -> None:
    header("Work", "Time", "Peak", "Result")
    options = ("--window", f"{A_WINDOW}s", "--minsup", A_WINDOW // 2000, "--max-length", 4)
    third, _ = run(folder, write_fashions(folder / "in.jsonl", 3), *options)
    last, _ = run(folder, write_fashions(folder / "in.jsonl", 20), *options)
    ratio = last.megabytes / third.megabytes
    report("Ever-new users and items, 20 windows", last, f"{ratio:.2f}× the peak of 3 windows")

    bot = write_bot(folder / "in.jsonl")
    for options in (("--minsup", 100), ("--minsup", 100, "--min-users", 2), ("--top", 1000)):
        cap = ("--max-patterns", 10_000) if QUICK else ()
        done, epoch = run(folder, bot, *options, *cap)
        report(f"One bot, `run {' '.join(map(str, options))}`", done, ending(epoch))

    order = {"user": "u", "items": list(range(500))}
    (folder / "in.jsonl").write_text(json.dumps(order) + "\n")
    done, epoch = run(folder, folder / "in.jsonl", "--top", 1000)
    report("One order of 500 items, `run --top 1000`", done, ending(epoch))

    done = ran(*RNPSTREAM, "mine", data() / "paper/SDB2.txt", "--minsup", 3, status=2)
    suggestion = re.findall(r"--minsup (\d+)", done.stderr)[-1]
    report("SDB2, `mine --minsup 3`", done, f"refused; suggests {suggestion}")

    files = retail_files()[: 20 if QUICK else None]
    wide = (*files, *RETAIL, "--minsup", 150, "--max-length", 5)
    done = ran(*RNPSTREAM, "mine", *wide, stdout=folder / "out")
    found = len((folder / "out").read_bytes().splitlines())
    report("Online Retail, `mine --minsup 150 --max-length 5`", done, f"{found:,} RNPs")
    done, epoch = run(folder, *wide)
    assert epoch["patterns"] == found
    report("The same by `run`", done, ending(epoch))
    done, epoch = run(folder, *files, *RETAIL, "--minsup", 60, "--window", "30d")
    report("Online Retail, `run --minsup 60 --window 30d`", done, ending(epoch))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
