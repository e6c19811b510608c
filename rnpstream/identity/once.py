"""This module skips the resends and follows the links of an input that is read once."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from rnpstream.decoding.diagnose.warnings import Warnings
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Tally
from rnpstream.identity.links import LinkTable
from rnpstream.identity.resends import Lateness, SeenEvents, keyed
from rnpstream.model.events import ANONYMOUS_ID, IDENTITY_COLUMNS, RESEND_KEY, Events
from rnpstream.model.texts import not_empty
from rnpstream.util.arrays import Ints, marked


def counted_events(
    batches: Iterable[DecodedBatch],
    reading: Reading,
    tally: Tally,
    warnings: Warnings | None = None,
) -> Iterator[Events]:
    """Yield the events that count, each under its user, and count the records in the tally.

    An id may be linked by the very last record, so its events wait for the end. Where the order of
    arrival breaks ties, all that follow them wait too.
    """
    seen, links = SeenEvents(reading.dedupe_for), LinkTable(warnings=warnings)
    waiting, marked_ids = deque[Events](), set[str]()
    for batch in batches:
        tally.add(batch)
        marked_ids.update(batch.marked_ids)
        events, origins = keyed(batch.events, batch.origins), batch.origins
        if RESEND_KEY in events.extras and (resends := seen.resends(events, Lateness())).any():
            events, origins = events.where(~resends), origins[~resends]
            tally.skip_resends(_records(batch.origins) - _records(origins), marked(resends))
        if batch.links is not None:
            tally.links += links.learn(batch.links)
        if (ids := events.texts(ANONYMOUS_ID)) is not None:
            anonymous = not_empty(ids)
            is_ordered = events.times is None or reading.group in ("record", "item")
            if is_ordered and (waiting or anonymous.any()):
                anonymous[:] = True
            waiting += filter(len, [events.where(anonymous)])
            events = events.where(~anonymous)
        yield events.without_extras(IDENTITY_COLUMNS)
    del seen
    tally.marked.update(map(links.user_of, marked_ids))
    while waiting:
        yield links.resolved(waiting.popleft()).without_extras(IDENTITY_COLUMNS)


def _records(origins: Ints) -> int:
    return marked(np.diff(origins, prepend=-1) != 0)
