"""Lets kafka-python read past a transaction's marker that compaction has emptied.

Such a batch stays for days after a producer is fenced in mid-transaction, as a crashed daemon's
is. The library expects a record in it, and fails there on every poll.
"""

from __future__ import annotations

from typing import Any

from kafka.consumer.fetcher import Fetcher


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        return bool(batch.records_count and super()._contains_abort_marker(batch))


def allow_empty_markers(consumer: Any) -> None:
    consumer._fetcher.PartitionRecords = _PartitionRecords
