"""Reading input in tests, with the outcome in plain values that compare and print well."""

import json
import sys
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice

from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.sources.files.source import FileSource, rereadable
from rnpstream.util.times import instant
from tests.support.waiting import PATIENCE


@dataclass
class Outcome:
    records: int = 0
    events: list = field(default_factory=list)  # (user, time, items)
    origins: list = field(default_factory=list)
    skipped: Counter = field(default_factory=Counter)
    rejected: list = field(default_factory=list)

    def add(self, batch):
        events, items = batch.events, iter(batch.events.items)
        times = [None] * len(events) if events.times is None else events.times.tolist()
        itemsets = [list(islice(items, size)) for size in events.sizes.tolist()]
        self.events += zip(events.users, times, itemsets, strict=True)
        self.origins += (batch.origins + self.records).tolist()
        self.records += batch.records
        self.skipped += batch.skipped
        self.rejected += batch.rejected
        used = len(set(batch.origins.tolist()))
        assert used + batch.skipped.total() + len(batch.rejected) == batch.records
        return self

    def drain(self, source, limit=10_000):
        """Add all that the source has just now. True if it has ended."""
        while batches := source.read(limit, 0 if source.live else PATIENCE):
            assert sum(batch.records for batch in batches) <= limit
            for batch in batches:
                self.add(batch)
        return batches is None

    @property
    def items(self):
        return [item for _, _, items in self.events for item in items]

    @property
    def kinds(self):
        return [rejection.cause.partition(": ")[0] for rejection in self.rejected]


def read(*paths, limit=10_000, needs_time=None, **options):
    outcome = Outcome()
    with closing(FileSource(paths, Reading(**options), needs_time=needs_time)) as source:
        assert outcome.drain(source, limit)
        source.decoder.log_warnings(ended=True)
    return outcome


def read_restarting(*paths, limit, **options):
    """Read with a new source for every batch, each resuming from the one before."""
    outcome, position = Outcome(), None
    while True:
        with closing(FileSource(paths, Reading(**options))) as source:
            if position is not None:
                source.seek(position)
            if (batches := source.read(limit, PATIENCE)) is None:
                return outcome
            for batch in batches:
                outcome.add(batch)
            position = json.loads(json.dumps(source.position()))


def decode(*records, **options):
    """Decode JSON records, each given as bytes or as a value."""
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in records]
    return Outcome().add(Decoder(Reading(**options)).json_records(values, str))


def written(path, content):
    """Write the file, so that its time of change is new even within one tick of the clock."""
    before = path.stat().st_ctime_ns if path.exists() else None
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    while path.stat().st_ctime_ns == before:
        path.touch()
    return path


def at(text):
    """Unix nanoseconds of an ISO time, which is in UTC unless it has an offset."""
    moment = datetime.fromisoformat(text)
    return instant(moment if moment.tzinfo else datetime.fromisoformat(f"{moment}Z"))


def read_events(paths, reading, tally):
    """Yield the files' events as they are decoded, and count the records in the tally."""
    with ExitStack() as stack:
        source = stack.enter_context(closing(FileSource(rereadable(paths, stack), reading)))
        while (batches := source.read(sys.maxsize, 0.25)) is not None:
            for batch in batches:
                tally.add(batch)
                yield batch.events
    tally.require_usable(source.decoder)
