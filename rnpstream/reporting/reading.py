"""This module says what a report was made from, in words and figures that name no user."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.sentences import span_text
from rnpstream.decoding.options import Reading
from rnpstream.decoding.tally import Tally
from rnpstream.model.options import Retention
from rnpstream.util.periods import wall_times
from rnpstream.util.text import counted
from rnpstream.util.times import DAY, HOUR, SECOND, instant_text

_BARS = 70  # at most, in the chart of activity
_BAR_LENGTHS = (
    *(seconds * SECOND for seconds in (1, 10, 60, 300, 900)),
    *(hours * HOUR for hours in (1, 3, 6)),
    *(days * DAY for days in (1, 7, 28, 91, 364, 3640)),
)


@dataclass(frozen=True, slots=True)
class Origin:
    """Where a dataset came from. What is not known, as for lists or a state folder, is None."""

    paths: Sequence[str] = ()
    reading: Reading | None = None
    tally: Tally | None = None
    retention: Retention = field(default_factory=Retention)

    @property
    def zone(self) -> tzinfo:
        return self.reading.timezone if self.reading else UTC

    @property
    def name(self) -> str | None:
        """The name of the one file, or of the folder that all are in. It leaves out the path."""
        paths = [os.path.abspath(path) for path in self.paths if path != "-"]
        return (Path(os.path.commonpath(paths)).name or None) if paths else None

    def notes(self) -> Iterator[str]:
        if len(self.paths) > 1:
            yield f"From {len(self.paths):,} files" + (f" in {self.name}." if self.name else ".")
        elif self.name:
            yield f"From {self.name}."
        if tally := self.tally:
            unused = {"left out": tally.skipped, "unreadable": tally.rejected}
            parts = [f"{count:,} {fate}" for fate, count in unused.items() if count]
            yield f"{counted(tally.records, 'record')} read, {' and '.join(parts) or 'all usable'}."
        if window := self.retention.window:
            yield f"Only the events of the last {span_text(window / SECOND)} are counted."
        if history := self.retention.max_history:
            yield f"At most {counted(history, 'step')} of each user, the latest, are counted."
        if reading := self.reading:
            if reading.user:
                yield f"A user is a value of “{reading.user}”."
            if reading.items:
                yield f"An item is a value of “{'” or “'.join(reading.items)}”."
            for condition in reading.where:
                yield _filter_text(condition, reading.user or "user")


def _filter_text(condition: str, user_field: str) -> str:
    name = re.split("[!=<>~]", condition)[0].strip()
    words, user_words = (set(re.findall(r"\w+", each.casefold())) for each in (name, user_field))
    if words & user_words:
        return f"Only some values of “{name}” were kept."
    return f"Only records with {condition} were kept."


def activity_of(dataset: Dataset, zone: tzinfo) -> dict[str, Any] | None:
    """Count the itemsets in each of some equal spans of time. Without times, return None.

    Its times are those of the zone's clocks, written as if they were in UTC.
    """
    if dataset.span is None:
        return None
    times = wall_times(dataset.times[dataset.itemset_starts], zone)
    first, last = int(times.min()), int(times.max())
    length = next(each for each in _BAR_LENGTHS if (last - first) // each < _BARS)
    start = first // SECOND - first % min(length, DAY) // SECOND
    seconds = times // SECOND - start
    return {
        "zone": str(zone),
        "first": instant_text(first),
        "last": instant_text(last),
        "start": instant_text(start * SECOND),
        "seconds": length // SECOND,
        "counts": np.bincount(seconds // (length // SECOND)).tolist(),
    }
