"""A start: bring the sequences, the outputs and the state to one and the same epoch."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.daemon.batcher import Batcher, Partitioned
from rnpstream.daemon.commit import Commit
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.notifier import Notifier
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.watermark import upper_bound_of
from rnpstream.engine.warm_up import warm_up
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox
from rnpstream.sinks.receivers import Receivers
from rnpstream.sinks.view import SinkView
from rnpstream.state.facts import Checkpoint, StoredOptions
from rnpstream.state.fit import check_fit, check_watermark
from rnpstream.state.snapshot import read_state
from rnpstream.state.store import StateStore
from rnpstream.util.text import counted
from rnpstream.util.times import LATEST

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets

log = logging.getLogger(__name__)

_CHUNK = 250_000  # events that are reread before the engine is given them


@dataclass(frozen=True, slots=True)
class Saved:
    """All that a state holds, but for its events."""

    checkpoint: Checkpoint | None = None
    outbox: Outbox = field(default_factory=Outbox)
    sent: bool = True
    view: SinkView = field(default_factory=SinkView)


def read_saved(state: StateStore | None, config: DaemonConfig) -> Saved:
    """Refuses a state that is damaged, or can't serve the plan."""
    if state is None or not state.exists():
        return Saved()
    with read_state(state.folder) as snapshot:
        snapshot.check_pages()
        checkpoint, outbox = snapshot.checkpoint, snapshot.outbox
        options = StoredOptions.of(config.reading, config.retention)
        if checkpoint and checkpoint.options != options:
            if checkpoint.progress.tally.get("events"):
                check_fit(options, checkpoint, snapshot.manifest)
                check_watermark(options, checkpoint, snapshot.events(), config.gap_records)
            else:  # the options of a failed attempt need not be kept to
                checkpoint = None
        view = SinkView(outbox.record, {pattern.id: pattern for pattern in snapshot.patterns()})
        return Saved(checkpoint, outbox, snapshot.sent, view)


@dataclass(slots=True)
class Recovery:
    config: DaemonConfig
    saved: Saved
    batcher: Batcher
    processor: Processor
    commit: Commit
    notifier: Notifier
    rebuild: Rebuild

    def run(self, stop: Event) -> SinkView:
        """Returns what the outputs show. Unless stopped, the sequences have come as far."""
        targets, during, source = (
            self.commit.targets,
            self.notifier.during,
            self.batcher.partitioned,
        )
        if self.batcher.source.live:  # so that no later epoch waits for the compiler
            self.notifier.busy("the kernels to compile")
            warm_up()
        if targets.group and source:
            during("Kafka", source.open)
            during("the lease of the consumer group", targets.group.lease.acquire)
        if self.config.alerting and self.saved.checkpoint:
            self.commit.undelivered = self.saved.checkpoint.undelivered_alerts
        with self.rebuild.on_loss():
            self._load_events()
        # Opening a topic settles its last transaction, and with it the group's offsets.
        for sink in filter(None, [targets.dead_letter, *targets.outputs]):
            during(sink.name, sink.open)
        mark = self._mark_ahead()
        if source and mark:  # before anything is saved, or a first start's position would be
            source.reread(mark.start, mark.offsets)
        view = self._align_outputs()
        self.commit.record = view.record
        if source and mark:
            self._reread(source, mark, stop)
        self.processor.restore(view)
        self._start_receivers()
        self.notifier.restored(view, self.commit.receivers)
        return view

    def _load_events(self) -> None:
        state = self.commit.targets.state
        if state and self.saved.checkpoint:
            with read_state(state.folder) as snapshot:
                for events in snapshot.events():
                    self.notifier.busy("the state to load")
                    self.processor.load(events, self.batcher.watermark.now)
            stored = counted(snapshot.manifest.events, "stored event")
            log.info("Resuming after epoch %d, with %s.", self.saved.view.epoch, stored)

    def _start_receivers(self) -> None:
        if self.config.alerting and (detector := self.processor.detector):
            undelivered, self.commit.undelivered = self.commit.undelivered, ()
            self.commit.receivers = Receivers(self.config.alerting, detector.firing(), undelivered)

    def _align_outputs(self) -> SinkView:
        """Finish the last epoch's commit. Outputs that still differ follow the foremost."""
        targets, saved, during = self.commit.targets, self.saved, self.notifier.during
        if sink := targets.dead_letter:
            during(sink.name, sink.resume, saved.outbox, saved.sent)
        views = [
            during(output.name, output.resume, saved.outbox, saved.sent) or saved.view
            for output in targets.outputs
        ]
        # Where an output has another epoch of the same number, its readers have acted on that.
        others = [view for view in views if view.record != saved.view.record]
        goal = max([*others, saved.view], key=lambda view: view.epoch)
        if targets.state and goal is not saved.view:
            checkpoint = self.commit.checkpoint(self.batcher.progress())
            targets.state.adopt(checkpoint, Outbox(goal.record, goal.record), goal.patterns)
        for output, view in zip(targets.outputs, views, strict=True):
            if view is goal is not saved.view:
                log.info("Going on from epoch %d, which %s ends with.", goal.epoch, output.name)
            elif view is not goal and (lines := view.catch_up(goal)):
                log.info("Bringing %s from epoch %d to %d.", output.name, view.epoch, goal.epoch)
                during(output.name, output.send, lines)
        if targets.state and not saved.sent:
            targets.state.mark_sent()
        return goal

    def _mark_ahead(self) -> GroupOffsets | None:
        """The group's offsets, if they are ahead of a state that is missing or from a backup."""
        group = self.commit.targets.group
        if group is None:
            return None
        mark = self.notifier.during("the group's offsets", group.committed)
        progress = self.saved.checkpoint.progress if self.saved.checkpoint else None
        reached = progress.position["offsets"] if progress else {}
        if any(offset > reached.get(stream, -1) for stream, offset in mark.offsets.items()):
            return mark
        if progress:
            group.advance(progress.position, upper_bound_of(progress))  # to go with an unsent epoch
        return None

    def _reread(self, source: Partitioned, mark: GroupOffsets, stop: Event) -> None:
        """Read up to the mark. Publish nothing, and let the clock go no further than it had."""
        log.info("Rereading the input up to the group's offsets.")
        batcher, parts = self.batcher, list[Events]()
        batcher.watermark.upper_bound = LATEST if mark.watermark is None else mark.watermark
        while not (batcher.ended or stop.is_set()):
            self.notifier.busy("the input to be reread")
            batcher.read()
            if batcher.due():
                cut = batcher.cut(final=False)
                parts.append(cut.events)
                if batcher.ended or sum(map(len, parts)) >= _CHUNK:
                    events, parts = Events.concat(parts), []
                    self.rebuild.retrying(self.processor.load, events, cut.progress.watermark)
                    self.commit.save(cut.progress, events)
        batcher.watermark.upper_bound, batcher.ended = LATEST, False
        source.go_on()
