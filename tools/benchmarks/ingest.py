"""Whole commands on a large table, beside the time that DuckDB takes to order each user's items."""

from __future__ import annotations

import filecmp
import sys
import tempfile
from functools import partial
from pathlib import Path

import rnpstream
from tools.benchmarks.measuring import QUICK, RNPSTREAM, Ran, header, ran, row, timed
from tools.benchmarks.streams import write_table

EVENTS = 200_000 if QUICK else 10_000_000
MINSUP, MAX_LENGTH = EVENTS // 2000, 4
OPTIONS = ("--minsup", MINSUP, "--max-length", MAX_LENGTH)

_DUCKDB = """
import duckdb, sys
lists = f"select list(item order by time) s from '{sys.argv[1]}' group by user"
print(duckdb.sql(f"select sum(len(s)) from ({lists})").fetchall())
"""
_READERS = {
    "pyarrow": "import pyarrow.{kind} as p; p.read_{kind}(sys.argv[1])",
    "Polars": "import polars as p; p.{reader}(sys.argv[1])",
}


def report(name: str, ours: Ran, duckdb: Ran, spoiled: Ran) -> None:
    row(
        name,
        f"{duckdb.seconds:.1f} s",
        f"{ours.seconds:.1f} s",
        f"{ours.seconds / duckdb.seconds:.2f}×",
        f"{ours.megabytes:.0f} MB",
        f"{spoiled.seconds / ours.seconds:.2f}×",
    )


def commands(folder: Path) -> Ran:
    """Returns the run of `mine` on Parquet."""
    header(f"{EVENTS:,} rows", "DuckDB", "rnpstream", "Ratio", "Peak", "With 1% bad, beside clean")
    for suffix in "csv", "jsonl", "parquet":
        clean = write_table(folder / f"clean.{suffix}", EVENTS, EVENTS // 10)
        bad = write_table(folder / f"bad.{suffix}", EVENTS, EVENTS // 10, bad=0.01)
        duckdb = ran(sys.executable, "-c", _DUCKDB, clean)
        mined = ran(*RNPSTREAM, "mine", clean, *OPTIONS, stdout=folder / suffix)
        assert filecmp.cmp(folder / suffix, folder / "csv", shallow=False)
        report(f"`mine`, {suffix}", mined, duckdb, ran(*RNPSTREAM, "mine", bad, *OPTIONS))
        if suffix == "jsonl":
            run, spoiled = (ran(*RNPSTREAM, "run", path, *OPTIONS) for path in (clean, bad))
            report("`run`, jsonl", run, duckdb, spoiled)
        bad.unlink()
    return mined


def frames(path: Path, command: Ran) -> None:
    import pandas as pd
    import polars as pl

    header("`rnpstream.mine` on a frame", "Time", "Beside the command on its Parquet file")
    for name, library in ("pandas", pd), ("Polars", pl):
        call = partial(rnpstream.mine, library.read_parquet(path), MINSUP, max_length=MAX_LENGTH)
        seconds, _ = timed(call)
        row(name, f"{seconds:.1f} s", f"{seconds / command.seconds:.2f}×")


def readers(folder: Path) -> None:
    header("Only reading the file", "CSV", "JSON Lines")
    kinds = ("csv", "read_csv", "csv"), ("json", "read_ndjson", "jsonl")
    for name, script in _READERS.items():
        scripts = ((script.format(kind=k, reader=r), folder / f"clean.{s}") for k, r, s in kinds)
        runs = (ran(sys.executable, "-c", f"import sys; {code}", path) for code, path in scripts)
        row(name, *(f"{done.seconds:.1f} s" for done in runs))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        on_parquet = commands(Path(scratch))
        frames(Path(scratch, "clean.parquet"), on_parquet)
        readers(Path(scratch))
