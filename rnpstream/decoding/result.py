"""What became of the records: the batches that a decoder returns, and the tally of a run.

A record is *skipped* if it is valid but gives no event, and *rejected* if it is faulty.
"""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.texts import joined
from rnpstream.util.arrays import Ints
from rnpstream.util.text import counted, printable

if TYPE_CHECKING:
    from rnpstream.decoding.decoder import Decoder

# The limits on a record, all well above real use. A record past one is rejected.
MAX_RECORD_BYTES = 1 << 20
MAX_NESTING = 100
MAX_EVENT_ITEMS = 10_000
MAX_TEXT_LENGTH = 4096  # characters of a user or an item

RAW_KEPT_BYTES = 1024  # how much of a record past the size limit its rejection keeps
TOO_LARGE = f"record too large: over {MAX_RECORD_BYTES:,} bytes"
NOT_UTF8 = "invalid UTF-8: for a file in another encoding, give --encoding"

NO_USER, NO_ITEM, FILTERED, ERASURE = "no user", "no item", "filtered out", "erasure"  # to skip
DUPLICATE, TOMBSTONE_SKIP = "duplicate", "tombstone"

_MAX_KINDS = 32
_LOG_BURST = 3  # rejections of one kind that are logged before the rate limit applies
_LOG_SECONDS = 30.0

log = logging.getLogger("rnpstream.decoding.tally")  # programs may configure it by this name

Position = dict[str, Any]  # plain JSON, which the state keeps


@dataclass(frozen=True, slots=True)
class Rejection:
    """A record that could not be used, with its place and the cause, so that it can be found."""

    place: str  # such as "orders.csv, line 7" or "orders[2] offset 41"
    cause: str
    raw: bytes  # the record, or the start of one that is past the size limit


Reject = Callable[[int, str], Rejection]  # makes one from a record's index and a cause


class Erasure(NamedTuple):
    """A record that meets `--erase-when`. It erases the user's events that were read before it."""

    record: int  # its index in the batch, as in `origins`
    user: str
    is_anonymous: bool = False  # the record named no user, and `user` is its anonymous id


class LinkRecords(NamedTuple):
    """The records of a batch that have both an anonymous id and a user, in columns."""

    records: Ints  # ascending; a record with several such pairs has a row for each
    anonymous_ids: Sequence[str]
    users: Sequence[str]


@dataclass(frozen=True, slots=True, eq=False)
class DecodedBatch:
    """Consecutive records of one stream, decoded. Each gave events, or was skipped or rejected."""

    records: int
    events: Events
    origins: Ints  # for each event, which of the records it came from; ascending
    skipped: Counter[str]  # by reason, such as "no user"
    rejected: list[Rejection]
    reject: Reject  # for later stages
    stream: str = ""  # the Kafka partition; all files are one stream
    erasures: Sequence[Erasure] = ()  # in the order of their records, which count as skipped
    marked: Sequence[str] = ()  # the users of the records that meet `Reading.by`
    links: LinkRecords | None = None  # under --anonymous-id, also of records that gave no event
    marked_ids: Sequence[str] = ()  # like `marked`, of the records that named no user

    def followed_by(self, later: DecodedBatch, reject: Reject) -> DecodedBatch:
        """Return one batch of both. `reject` takes the indexes of the whole."""
        start, links = self.records, later.links
        if self.links is not None and links is not None:
            links = LinkRecords(
                np.concatenate([self.links.records, links.records + start]),
                joined([self.links.anonymous_ids, links.anonymous_ids]),
                joined([self.links.users, links.users]),
            )
        return DecodedBatch(
            start + later.records,
            Events.concat([self.events, later.events]) if len(self.events) else later.events,
            np.concatenate([self.origins, later.origins + start]),
            self.skipped + later.skipped,
            self.rejected + later.rejected,
            reject,
            self.stream,
            [
                *self.erasures,
                *(e._replace(record=start + e.record) for e in later.erasures),
            ],
            [*self.marked, *later.marked],
            links,
            [*self.marked_ids, *later.marked_ids],
        )

    @staticmethod
    def without_events(records: int, reject: Reject) -> DecodedBatch:
        """Return the batch of a decoder that only looks at the records."""
        return DecodedBatch(records, Events.of([]), np.zeros(0, np.int64), Counter(), [], reject)


def kept_raw(record: bytes) -> bytes:
    """Return what a rejection keeps of its record."""
    return record[:RAW_KEPT_BYTES] if len(record) > MAX_RECORD_BYTES else record.rstrip(b"\r\n")


class Tally:
    """The counts of records read, skipped and rejected since the start of the input.

    A cause is counted by its kind, which is the part before ": ". The number of kinds and the rate
    of log lines are both bounded.
    """

    def __init__(self) -> None:
        self.records = 0
        self.events = 0
        self.skips: Counter[str] = Counter()
        self.rejections: Counter[str] = Counter()
        self.marked: set[str] = set()  # the users who have a record that meets `Reading.by`
        self.links = 0  # the anonymous ids that have been linked to a user
        self.joined = 0  # events that joined an itemset by its time, which the engine counts
        self._first: Rejection | None = None
        self._logged: Counter[str] = Counter()
        self._unlogged: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}

    @property
    def skipped(self) -> int:
        return self.skips.total()

    @property
    def rejected(self) -> int:
        return self.rejections.total()

    def add(self, batch: DecodedBatch) -> None:
        self.records += batch.records
        self.events += len(batch.events)
        self.marked.update(batch.marked)
        for reason, count in batch.skipped.items():
            self.skip(reason, count)
        for rejection in batch.rejected:
            self.reject(rejection)

    def skip(self, reason: str, count: int = 1) -> None:
        """Count as skipped some records that were already added."""
        if count:
            self.skips[_bounded(reason, self.skips)] += count

    def skip_resends(self, records: int, events: int) -> None:
        """Count as skipped some records that were already added. Their events no longer count."""
        self.skip(DUPLICATE, records)
        self.events -= events

    def reject(self, rejection: Rejection) -> None:
        """Count as rejected a record that was already added, and log it if few others were."""
        kind = _bounded(rejection.cause.partition(": ")[0], self.rejections)
        self.rejections[kind] += 1
        self._first = self._first or rejection
        now = time.monotonic()
        if self._logged[kind] >= _LOG_BURST and now < self._logged_at[kind] + _LOG_SECONDS:
            self._unlogged[kind] += 1
            return
        others = self._unlogged.pop(kind, 0)
        more = f" (and {others:,} more of this kind since the last one shown)" if others else ""
        log.warning("Rejected %s%s", _described(rejection), more)
        self._logged[kind] += 1
        self._logged_at[kind] = now

    def summary(self) -> str:
        """Return the line that closes a run."""
        line = (
            f"Read {counted(self.records, 'record')} ({counted(self.events, 'event')}), "
            f"skipped {itemized(self.skips)}, rejected {itemized(self.rejections)}."
        )
        if self.links:
            line += f" Linked {counted(self.links, 'anonymous id')}."
        if self.joined:
            line += (
                f" Equal times made {counted(self.events - self.joined, 'itemset')} of the "
                f"{self.events:,} events; --group record keeps them apart."
            )
        return line

    def require_usable(self, decoder: Decoder) -> None:
        """Log the last warnings at the end of the input. Raise UsageError if it gave no event."""
        decoder.log_warnings(ended=True)
        if self.events or self.skips[ERASURE]:
            return
        sentences = ["Nothing in the input is usable."]
        sentences.append(self.summary() if self.records else "It has no records.")
        if self._first is not None:
            sentences.append(f"The first rejected is {_described(self._first)}.")
        if decoder.needs_time and self.rejections["no time"]:
            sentences.append(f"Times are needed for {decoder.needs_time}.")
        raise UsageError(" ".join([*sentences, decoder.describe()]).strip())

    def save(self) -> Position:
        return {
            "records": self.records,
            "events": self.events,
            "skipped": dict(self.skips),
            "rejected": dict(self.rejections),
            "links": self.links,
        }

    @staticmethod
    def load(saved: Position) -> Tally:
        tally = Tally()
        tally.records, tally.events = saved["records"], saved["events"]
        tally.skips.update(saved["skipped"])
        tally.rejections.update(saved["rejected"])
        tally.links = saved.get("links", 0)
        return tally


def _bounded(kind: str, counts: Counter[str]) -> str:
    return kind if kind in counts or len(counts) < _MAX_KINDS else "other"


def _described(rejection: Rejection) -> str:
    return printable(f"{rejection.place}: {rejection.cause}")


def itemized(counts: Counter[str]) -> str:
    """Return the total, and then the count of each kind in brackets."""
    ranked = sorted(counts.items(), key=lambda each: (-each[1], each[0]))
    if len(ranked) < 2:
        return f"{counts.total():,}" + "".join(f" ({kind})" for kind, _ in ranked)
    return f"{counts.total():,} ({', '.join(f'{count:,} {kind}' for kind, count in ranked)})"
