"""Whole commands beside the newest release's. The two take turns, and must print the same."""

from __future__ import annotations

import filecmp
import shutil
import statistics
import tempfile
from contextlib import chdir
from itertools import chain
from pathlib import Path

from tests.support.broker import Broker, unique
from tests.support.releases import RELEASES, TODAY, installed
from tools.benchmarks.kafka import filled
from tools.benchmarks.measuring import (
    QUICK,
    RETAIL,
    RNPSTREAM,
    data,
    header,
    ran,
    retail_files,
    row,
)
from tools.benchmarks.streams import write_table, zipf_lines

EVENTS = 100_000 if QUICK else 2_000_000
TURNS = 1 if QUICK else 3
OPTIONS = "--minsup", EVENTS // 2000, "--max-length", 4


def compare(name: str, *arguments: object, same_output: bool = True) -> None:
    """Print the medians. The working folder is scratch, and a state there is made anew."""
    versions, runs = (installed([*RELEASES][-1]), TODAY), []
    for _ in range(TURNS):
        for number, version in enumerate(versions):
            shutil.rmtree("state", ignore_errors=True)
            variables = f"PYTHONPATH={version.home}", f"RNPSTREAM_GROUP_ID={unique('bench')}"
            runs.append(ran("env", *variables, *RNPSTREAM, *arguments, stdout=str(number)))
    assert not same_output or filecmp.cmp("0", "1", shallow=False), name
    released, today = (statistics.median(run.seconds for run in runs[at::2]) for at in (0, 1))
    peaks = (f"{max(run.megabytes for run in runs[at::2]):.0f} MB" for at in (0, 1))
    row(name, f"{released:.2f} s", f"{today:.2f} s", f"{today / released:.2f}×", *peaks)


def main() -> None:
    header("Command", "Release", "Today", "Ratio", "Release's peak", "Today's peak")
    compare("`--help`", "--help", same_output=False)
    for suffix in "csv", "parquet", "jsonl":
        table = write_table(Path(f"events.{suffix}"), EVENTS, EVENTS // 10)
        compare(f"`mine`, {suffix}", "mine", table, *OPTIONS)
    compare("`run`", "run", table, *OPTIONS)
    compare("`run --state`", "run", table, *OPTIONS, "--state", "state")
    tracking = "--window", "5d", "--top", 1000, "--max-length", 4, "--track", "[i0][i1]"
    compare("`run --window --track`", "run", table, *tracking)

    compare("`mine`, Online Retail", "mine", *retail_files(), *RETAIL, "--minsup", 300)
    compare("`highlights`, Online Retail", "highlights", *retail_files(), *RETAIL)
    log = data() / "streams" / "bpi12.parquet"
    compare("`mine --max-gap`, bpi12", "mine", log, "--max-gap", "1d", "--top", 1000)
    compare("`run --alerts`, bpi12", "run", log, "--window", "2d", "--alerts", same_output=False)

    if shutil.which("java") and shutil.which("mvn"):
        with Broker() as broker:
            lines = chain.from_iterable(zipf_lines(EVENTS // 2, EVENTS // 20))
            topic = broker.url(filled(broker, lines, lambda line: line.partition(",")[0]))
            for reader in "kafka-python", "confluent":
                command = "run", topic, "--until-end", *OPTIONS, "--kafka-reader", reader
                compare(f"`run --kafka-reader {reader}`", *command, same_output=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main()
