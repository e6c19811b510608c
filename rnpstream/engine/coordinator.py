"""The coordinator: global counts, the threshold and the published set. It holds no sequences."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rnpstream.engine.catalogue import Catalogue
from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.outcome import Outcome, Work
from rnpstream.engine.published import PublishedSet
from rnpstream.engine.search import Search
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shards import OpenShards
from rnpstream.errors import TooManyPatternsError
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, Reporting, Retention
from rnpstream.model.pattern import Pattern
from rnpstream.util.arrays import Bools, marked

_SUGGESTED_PATTERNS = 10_000  # a refusal suggests the threshold that leaves so many


class Engine:
    """Keeps the exact RNP set of a stream. Batch mining is the case of a single epoch.

    After each `refresh`, the changes that it has returned so far add up to the patterns that
    mining the held sequences from scratch would report, however the events were batched.
    """

    def __init__(
        self,
        mining: Mining,
        retention: Retention,
        reporting: Reporting,
        shards: OpenShards | None = None,
        once: bool = False,
    ) -> None:
        self.sequences = Sequences(retention, shards)
        self.epoch = 0
        self.minsup = mining.lowest_minsup(0)
        self.mining, self._retention, self._reporting = mining, retention, reporting
        self.search = Search(mining, self.sequences, self._keep, once)
        self._border = self.search.border
        self._catalogue = Catalogue(self._border, self.sequences.items, reporting)
        self._published = PublishedSet(reporting.min_change)
        self._rnps = self._reported = np.zeros(1, np.bool_)
        self._watermark: int | None = None

    def load(self, events: Events, watermark: int | None) -> None:
        """Take events and move the window, but leave the search to the next refresh."""
        if watermark is not None:
            self._watermark = (
                watermark if self._watermark is None else max(watermark, self._watermark)
            )
        self.deliver(self.sequences.pack(events, self._retention.window_start(self._watermark)))

    def deliver(self, encoded: EncodedBatch) -> None:
        """Bring the border's counts and upper bounds up to date with encoded events."""
        border, work = self._border, self.search.work
        work.rounds += 1
        for applied in self.sequences.deliver(encoded, pairs=self.mining.max_length != 1):
            border.counts[applied.counts.keys] += applied.counts.values
            items, gains = applied.pair_gains
            border.upper_bounds[np.searchsorted(border.items, items)] += gains
            work.affected_sequences += applied.affected
            work.trimmed_itemsets += applied.trimmed
            work.late_events += applied.late

    def refresh(self, events: Events, watermark: int | None) -> Outcome:
        """Run one epoch: take the events, find the RNPs, and say how they have changed."""
        self.load(events, watermark)
        guarded = self.find_rnps()
        self.epoch += 1
        counts, itemsets = self._border.counts, self._catalogue.itemsets
        changes = self._published.publish(self.epoch, self._reported, counts, itemsets)
        self.sequences.release_items(self._border.items)
        work, self.search.work = self.search.work, Work()
        return Outcome(
            epoch=self.epoch,
            changes=changes,
            patterns=marked(self._reported),
            minsup=self.minsup,
            guarded=guarded,
            watermark=self._watermark,
            window_start=self.sequences.window_start,
            work=work,
            shards=self.sequences.sizes,
            items=marked(self.sequences.item_supports),
            border_size=len(self._border) - 1,
        )

    def find_rnps(self, refuse: bool = False) -> bool:
        """Find the RNPs. Says whether `max_patterns` raised the threshold, or may `refuse` that."""
        mining, search = self.mining, self.search
        lowest = mining.lowest_minsup(len(self.sequences))
        by_top = mining.top is not None and mining.top <= mining.max_patterns
        limit = min(mining.top or mining.max_patterns, mining.max_patterns)
        self.minsup = search.find_rnps(lowest, limit, give_up=refuse and not by_top)
        guarded = self.minsup > lowest and not by_top
        if guarded and refuse:
            suggested = search.find_rnps(self.minsup, min(limit, _SUGGESTED_PATTERNS))
            raise TooManyPatternsError(lowest, limit, suggested)
        self._rnps = search.supports() >= self.minsup
        self._reported = self._catalogue.reported(self._rnps)
        return guarded

    def restore(self, epoch: int, published: Iterable[Pattern]) -> None:
        """Go on from what readers have: the next refresh publishes the difference from it."""
        self.epoch, self._published = epoch, PublishedSet(self._reporting.min_change, published)

    def patterns(self) -> list[Pattern]:
        """What is reported, with exact counts, highest support first."""
        return self._catalogue.patterns(self._reported)

    def rnps(self) -> list[Pattern]:
        """All RNPs, before `only` and the filters."""
        return self._catalogue.patterns(self._rnps)

    def close(self) -> None:
        self.sequences.close()

    def _keep(self, kept: Bools) -> None:
        self._published.keep(kept, self._catalogue.itemsets)
        self._catalogue.keep(kept)
