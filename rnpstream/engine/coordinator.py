"""The coordinator: global counts, the threshold and the published set. It holds no sequences."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rnpstream.engine.anchored_search import AnchoredSearch
from rnpstream.engine.catalogue import Best, Catalogue, Found
from rnpstream.engine.encoded_batch import NO_EVENTS, EncodedBatch
from rnpstream.engine.epoch import WATERMARKS, EpochInput, EpochOutput, Outcome, Work
from rnpstream.engine.published import PublishedSet
from rnpstream.engine.relinking import Relinker
from rnpstream.engine.search import Search
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import OpenShards
from rnpstream.engine.tracking import TrackedWalk, Tracker
from rnpstream.errors import TooManyPatternsError
from rnpstream.model.events import IDENTITY_COLUMNS, Events
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Bools, marked

_SUGGESTED_PATTERNS = 10_000  # a refusal suggests the threshold that leaves so many


class Engine:
    """Keeps the exact RNP set of a stream. Batch mining is the case of a single epoch.

    After each `refresh`, the changes that it has returned so far add up to the patterns that
    mining the held sequences from scratch would report, however the events were batched. Only
    with `links` can it be given any.
    """

    def __init__(
        self,
        mining: Mining,
        retention: Retention,
        filters: PatternFilters,
        shards: OpenShards | None = None,
        once: bool = False,
        links: bool = False,
    ) -> None:
        mining = mining.fitted_to(filters, retention)
        self.mining, self.retention, self.filters = mining, retention, filters
        self.sequences = Sequences(retention, shards, mining.limits)
        self.epoch = 0
        self.events_taken = 0
        self.search: Search | AnchoredSearch
        if mining.best and filters.required_items:
            self.search = AnchoredSearch(mining, filters, self.sequences, self._keep)
        else:
            self.search = Search(mining, filters, self.sequences, self._keep, once)
        self._border = self.search.border
        self._catalogue = Catalogue(self._border, self.sequences.items, filters)
        self._best = Best(mining.best or 0, mining.max_patterns, self.search, self._catalogue)
        self._published = PublishedSet(filters.min_change)
        self._tracker: Tracker | None = None
        self._relinker = Relinker(retention) if links else None
        self._watermark: int | None = None
        nothing = np.zeros(1, np.bool_)
        self.found = Found(mining.lowest_minsup(0), nothing, nothing, capped=False)

    @property
    def minsup(self) -> int:
        """The threshold in force at the last search."""
        return self.found.minsup

    def track(self, patterns: Sequence[Itemsets], match_at: int) -> None:
        """Count these patterns in every epoch. It must be called before any event is given."""
        distinct = list(dict.fromkeys(patterns))
        self._tracker = Tracker(distinct, match_at, self.sequences.items) if distinct else None

    def load(self, given: EpochInput) -> None:
        """Take events and move the window, but leave the search to the next refresh.

        While there is no pattern to keep current, the events are only staged.
        """
        for piece, _ in self._pieces(given, matching=False):
            encoded = self._encoded(piece, matching=False)
            if piece.removed or self._tracker or len(self._border) > 1:
                self.deliver(encoded, piece.removed)
                continue
            self.events_taken += len(encoded.sizes)
            if self.sequences.stage(encoded):
                self.deliver(NO_EVENTS)

    def held(self) -> Iterator[Events]:
        """Yield events that make another engine's sequences what these are."""
        return self._relinker.held() if self._relinker else self.sequences.held()

    def step(self, given: EpochInput, output: EpochOutput) -> None:
        self.epoch = output.number - 1
        output.outcome = self.refresh(given)
        output.matches += output.outcome.matches

    def snapshot(self) -> None:
        """All that the engine holds follows from the events and the published set."""

    def _pieces(self, given: EpochInput, matching: bool) -> Iterable[tuple[EpochInput, bool]]:
        if self._relinker:
            return self._relinker.unlinked(given, self.sequences.window_start, matching)
        return [(given, True)]

    def _encoded(self, given: EpochInput, matching: bool) -> EncodedBatch:
        """To find matches, the shards also need what the window passes within the epoch."""
        watermark = given.watermark
        if watermark is not None and (self._watermark is None or watermark > self._watermark):
            self._watermark = watermark
        events = given.events.without_extras(IDENTITY_COLUMNS + (() if matching else WATERMARKS))
        start = self.retention.window_start(self._watermark)
        encoded = self.sequences.pack(events, start, with_expired=matching)
        self.events_taken += len(events) - len(encoded.sizes)  # those that the window has passed
        return encoded

    def deliver(
        self,
        encoded: EncodedBatch,
        removed: Sequence[str] = (),
        question: TrackedWalk | None = None,
    ) -> None:
        """Apply events whose items have their numbers. Only with a `question` can they match."""
        search, tracker = self.search, self._tracker
        if tracker and not question:
            question = tracker.question._replace(match_at=None)
        answers = self.sequences.deliver(encoded, search.needs_pair_gains, removed, question)
        self.events_taken += len(encoded.sizes)
        search.work.rounds += 1
        for applied in answers:
            search.update(applied)
            search.work.affected_sequences += applied.affected
            search.work.trimmed_itemsets += applied.trimmed
            search.work.late_events += applied.late
        if tracker:
            tracker.update(answer.tracked for answer in answers if answer.tracked)

    def refresh(self, given: EpochInput) -> Outcome:
        """Run one epoch: take the events, find the RNPs, and say how they have changed."""
        tracker = self._tracker
        for piece, is_last in self._pieces(given, matching=bool(tracker)):
            question = tracker.question._replace(ends_epoch=is_last) if tracker else None
            self.deliver(self._encoded(piece, matching=bool(tracker)), piece.removed, question)
        self.find_rnps()
        self.epoch += 1
        counts, itemsets = self._border.counts, self._catalogue.itemsets
        changes = self._published.publish(self.epoch, self.found.reported, counts, itemsets)
        tracked_items = [self._tracker.question.walk.items] if self._tracker else []
        self.sequences.release_items(np.concatenate([self.search.items, *tracked_items]))
        work, self.search.work = self.search.work, Work()
        return Outcome(
            epoch=self.epoch,
            changes=changes,
            patterns=marked(self.found.reported),
            minsup=self.minsup,
            guarded=self.found.capped,
            watermark=self._watermark,
            window_start=self.sequences.window_start,
            work=work,
            shards=self.sequences.sizes,
            items=marked(self.sequences.item_supports),
            border_size=len(self._border) - 1,
            tracked=self.tracked(),
            matches=tracker.take_matches(self.epoch) if tracker else [],
        )

    def find_rnps(self, refuse: bool = False) -> None:
        """Bring `found` up to date. With `refuse`, reaching the pattern cap is an error."""
        mining, search = self.mining, self.search
        self.sequences.flush()
        lowest = mining.lowest_minsup(len(self.sequences))
        if mining.best or not isinstance(search, Search):
            self.found = self._best.find(lowest)
            if self.found.capped and refuse:
                raise TooManyPatternsError(lowest, mining.max_patterns, self.minsup + 1)
            return
        by_top = mining.top is not None and mining.top <= mining.max_patterns
        limit = min(mining.top or mining.max_patterns, mining.max_patterns)
        minsup = search.find_rnps(lowest, limit, give_up=refuse and not by_top)
        capped = minsup > lowest and not by_top
        if capped and refuse:
            suggested = search.find_rnps(minsup, min(limit, _SUGGESTED_PATTERNS))
            raise TooManyPatternsError(lowest, limit, suggested)
        rnps = search.supports() >= minsup
        self.found = Found(minsup, rnps, self._catalogue.reported(rnps), capped)

    def restore(self, epoch: int, published: Iterable[Pattern]) -> None:
        """Go on from what readers have: the next refresh publishes the difference from it."""
        self.epoch, self._published = epoch, PublishedSet(self.filters.min_change, published)

    def patterns(self) -> list[Pattern]:
        """What is reported, with exact counts, highest support first."""
        return self._catalogue.patterns(self.found.reported)

    def rnps(self) -> list[Pattern]:
        """All RNPs, before `only` and the filters."""
        return self._catalogue.patterns(self.found.rnps)

    def published(self) -> list[Pattern]:
        """What readers have, fit for the `restore` of another engine."""
        return self._published.patterns(self._catalogue.itemsets)

    def tracked(self) -> list[Pattern]:
        """The tracked patterns with their counts, which may be 0."""
        return self._tracker.patterns() if self._tracker else []

    def before_filters(self) -> int:
        """How many RNPs are left by `only`."""
        return marked(self._catalogue.condensed(self.found.rnps))

    def close(self) -> None:
        self.sequences.close()

    def _keep(self, kept: Bools) -> None:
        self._published.keep(kept, self._catalogue.itemsets)
        self._catalogue.keep(kept)
