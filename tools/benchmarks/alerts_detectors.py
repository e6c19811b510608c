"""The detectors that are compared: a daemon of some version, and a counter of adjacent pairs."""

from __future__ import annotations

import json
import re
import subprocess
import tempfile
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from tools.benchmarks.alerts_streams import Stream
from tools.benchmarks.measuring import RNPSTREAM

_CHECKS = 8  # in a window
_LEAST_Z = 12


@dataclass(frozen=True)
class Firing:
    """An alert, from when it fires until it resolves."""

    time: float  # event time
    items: frozenset[str]  # of its last name
    kind: str = ""
    summary: str = ""


def firings_of(records: list[dict]) -> list[Firing]:
    """Return one firing for each alert, however often it was renamed."""
    firings: list[Firing] = []
    open_at: dict[str, int] = {}
    for record in records:
        if record["status"] == "resolved":
            del open_at[record["id"]]
            continue
        stated = re.search(r" up to (\d{4}-\S+Z)", record["summary"])
        assert stated
        items = frozenset(item for itemset in record["pattern"] for item in itemset)
        time = datetime.fromisoformat(stated[1]).timestamp()
        if (at := open_at.setdefault(record["id"], len(firings))) < len(firings):
            time = firings[at].time
        firings[at : at + 1] = [Firing(time, items, record.get("kind", ""), record["summary"])]
    return firings


def daemon(stream: Stream, checkout: Path) -> list[Firing]:
    """Run `rnpstream run --alerts` from a checkout, with every other option at its default."""
    with tempfile.TemporaryDirectory() as folder:
        line = [*RNPSTREAM, "run", *stream.write(Path(folder))]
        line += ["--alerts", "--baseline", f"{stream.baseline}s"]
        done = subprocess.run(list(map(str, line)), cwd=checkout, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    lines = done.stdout.splitlines()
    return firings_of([json.loads(line) for line in lines if line.startswith(b'{"type":"alert"')])


def pair_counter(stream: Stream) -> list[Firing]:
    """Alert when an adjacent pair's count in the window is 12 deviations above the baseline's.

    At each check only the pair with the highest score may fire, and only if it shares no item with
    a pair that has stayed above the threshold since it fired.
    """
    events, step = stream.events, stream.window // _CHECKS
    pairs = events.assign(before=events.groupby("user").item.shift()).dropna()
    pairs = pairs[pairs.groupby(["before", "item"]).time.transform("size") >= _LEAST_Z]
    codes, names = pd.MultiIndex.from_frame(pairs[["before", "item"]]).factorize()
    first = events.time.min() // step
    counts = np.zeros((events.time.max() // step - first + 2, len(names)), np.int32)
    np.add.at(counts, (pairs.time // step - first + 1, codes), 1)
    totals = counts.cumsum(axis=0)
    windows = totals[_CHECKS:] - totals[:-_CHECKS]
    reach = stream.baseline // step
    firings, firing = [], list[int]()
    for check in range(reach, len(windows) - 1):
        usual = windows[check - reach : check : _CHECKS]
        mean = usual.mean(axis=0)
        scores = (windows[check] - mean) / np.sqrt(np.maximum(usual.var(axis=0), mean) + 1)
        firing = [pair for pair in firing if scores[pair] >= _LEAST_Z]
        best = int(scores.argmax())
        if scores[best] >= _LEAST_Z and all({*names[best]}.isdisjoint(names[p]) for p in firing):
            firing.append(best)
            firings.append(Firing((first + check + _CHECKS) * step, frozenset(names[best])))
    return firings
