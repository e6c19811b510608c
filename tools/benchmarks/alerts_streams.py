"""The five real streams on which detection is measured, and the incidents that they hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from tools.benchmarks.measuring import data, retail_files

HOUR, DAY = 3600, 86400  # times here are Unix seconds


@dataclass(frozen=True)
class RealIncident:
    """Something in a stream that looks like a real incident. These are model-labelled."""

    item: str  # an alert for it names an item that contains this text
    start: str
    end: str

    def span(self) -> list[float]:
        ends = self.start, self.end
        return [datetime.fromisoformat(end).replace(tzinfo=UTC).timestamp() for end in ends]


@dataclass(frozen=True)
class Stream:
    """A table of `user`, `time` and `item` in order of time, and the options that it runs with."""

    name: str
    window: int
    baseline: int
    incident: RealIncident | None
    events: pd.DataFrame

    def with_events(self, events: pd.DataFrame) -> Stream:
        return replace(self, events=events.sort_values("time", kind="stable", ignore_index=True))

    def write(self, folder: Path) -> list[object]:
        """Save the events, and return the arguments with which `run` reads them."""
        self.events.to_parquet(path := folder / f"{self.name}.parquet")
        fields = "--user", "user", "--time", "time", "--item", "item"
        return [path, *fields, "--window", f"{self.window}s"]


STREAMS = {
    "bpi12": (2 * DAY, 14 * DAY, RealIncident("Nabellen offertes", "2011-11-21", "2011-11-25")),
    "hdfs": (HOUR, 7 * HOUR, RealIncident("xception", "2008-11-10T12:00", "2008-11-10T14:30")),
    "billing": (14 * DAY, 98 * DAY, RealIncident("STORNO", "2013-07-18", "2013-08-15")),
    "helpdesk": (30 * DAY, 210 * DAY, None),
    "retail": (30 * DAY, 120 * DAY, RealIncident("23084", "2011-11-01", "2011-12-10")),
}


@cache
def stream(name: str) -> Stream:
    events = _retail() if name == "retail" else pd.read_parquet(data() / f"streams/{name}.parquet")
    events = events.astype({"user": str, "time": np.int64, "item": str})
    return Stream(name, *STREAMS[name], events).with_events(events)


def _retail() -> pd.DataFrame:
    names = {"CustomerID": "user", "InvoiceDate": "time", "StockCode": "item"}
    days = (pd.read_csv(path, usecols=list(names), dtype=str) for path in retail_files())
    events = pd.concat(days).rename(columns=names).dropna().drop_duplicates()
    return events.assign(time=pd.to_datetime(events.time).astype("datetime64[s]"))
