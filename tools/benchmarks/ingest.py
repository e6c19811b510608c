"""`rnpstream run` on a large JSON Lines file, beside a loop that only parses it."""

from __future__ import annotations

import json
import sys
import tempfile
from collections import deque
from pathlib import Path

from tools.benchmarks.measuring import QUICK, RNPSTREAM, header, ran, row
from tools.benchmarks.streams import write_zipf

EVENTS = 200_000 if QUICK else 10_000_000
OPTIONS = ("--minsup", EVENTS // 2000, "--max-length", 4)

_BARE = """
import json, sys
def parse():
    for line in open(sys.argv[1]):
        json.loads(line)
parse()
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        events = write_zipf(Path(folder, "events.jsonl"), EVENTS, EVENTS // 10)
        output = Path(folder, "changes.jsonl")
        bare = ran(sys.executable, "-c", _BARE, events)
        run = ran(*RNPSTREAM, "run", events, *OPTIONS, stdout=output)
        with output.open("rb") as lines:
            count, last = deque(enumerate(lines, 1), 1)[0]
    epoch = json.loads(last)
    assert epoch["records"] == EVENTS
    header("Events", "RNPs", "Records out", "`json.loads`", "`run`", "Throughput", "Ratio", "Peak")
    row(
        *(f"{number:,}" for number in (EVENTS, epoch["patterns"], count)),
        *(f"{seconds:.1f} s" for seconds in (bare.seconds, run.seconds)),
        f"{EVENTS / run.seconds:,.0f}/s",
        f"{bare.seconds / run.seconds:.2f}",
        f"{run.megabytes:.0f} MB",
    )


if __name__ == "__main__":
    main()
