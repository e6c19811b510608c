"""Compares what the daemons have published with the plain algorithm's result."""

import json
import sys
from datetime import datetime, timedelta

from tests.support import oracle
from tools import reference
from tools.soaking.daemons import MINSUP, OUTPUT, WINDOW_DAYS


def check_outputs(cluster, daemon, rows):
    """Check the topic and a daemon's file once it has read all rows, and return what was found."""
    rnps = _expected(rows)
    in_topic = [record.value for record in cluster.read(OUTPUT) if record.value]
    epochs = _check("topic", in_topic, len(rows), rnps)
    if list(epochs) != list(range(1, len(epochs) + 1)):
        sys.exit("FAILED: the topic lacks an epoch")
    # A daemon's file skips the epochs that the other daemon published.
    for number, found in _check(
        "file", daemon.file.read_bytes().splitlines(), len(rows), rnps
    ).items():
        if epochs.get(number) != found:
            sys.exit(f"FAILED: the file and the topic differ in epoch {number}")
    return f"epochs 1 to {len(epochs)} once each, and the {len(rnps)} RNPs of {len(rows):,} rows"


def _expected(rows):
    """The RNPs of the last window."""
    events = [
        (row["CustomerID"], datetime.fromisoformat(row["InvoiceDate"]), [row["StockCode"].strip()])
        for row in rows
        if row["CustomerID"]
    ]
    start = max(time for _, time, _ in events) - timedelta(days=WINDOW_DAYS)
    start = start.replace(hour=0, minute=0, second=0)
    found = reference.mine(oracle.sequences_of(events, window_start=start), MINSUP)
    return {pattern: tuple(counts) for pattern, counts in found.items()}


def _check(name, lines, rows, rnps):
    """Return a hash of the set at each epoch. An epoch may neither come twice nor be incomplete."""
    patterns, epochs, last = {}, {}, 0
    for record in map(json.loads, lines):
        if record["epoch"] <= last:
            sys.exit(f"FAILED: the {name} has {record} after epoch {last}")
        oracle.fold([record], patterns)
        if record["type"] == "epoch":
            if record["patterns"] != len(patterns):
                sys.exit(f"FAILED: the {name} has {len(patterns)} patterns at {record}")
            last = record["epoch"]
            epochs[last] = hash(frozenset(patterns.items()))
    if record.get("records") != rows:
        sys.exit(f"FAILED: the {name} ends with {record}, after {rows} rows")
    if patterns != rnps:
        sys.exit(f"FAILED: the patterns in the {name} are not the {len(rnps)} expected")
    return epochs
