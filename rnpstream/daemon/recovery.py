"""At each start, recovery brings the sequences, the state and the outputs to the same epoch.

They can differ in three ways. A crash may have left the last epoch saved but not sent. An output
may be new, and so behind. Or the state may be missing or come from a backup, so that an output and
the consumer group's offsets are ahead of it. The input is then reread up to those offsets, which
means that it is loaded without being published.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.daemon.batcher import Batcher
from rnpstream.daemon.commit import Targets
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.notifier import Notifier
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.watermark import watermark_for_offsets
from rnpstream.engine.warm_up import warm_up
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox
from rnpstream.model.records import Alert
from rnpstream.sinks.view import SinkView
from rnpstream.state.facts import Checkpoint, Progress, StoredOptions
from rnpstream.state.fit import check_fit, check_watermark
from rnpstream.state.snapshot import read_state
from rnpstream.state.store import StateStore
from rnpstream.util.text import counted

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets

log = logging.getLogger(__name__)

_CHUNK = 250_000  # events that are reread before the engine is given them


@dataclass(frozen=True, slots=True)
class SavedState:
    """All that the state held at the start, except its events. The defaults are a first start.

    Attributes:
        checkpoint: Where the last run stopped.
        outbox: The last epoch, as the bytes that were to be sent.
        sent: Whether every output is known to have those bytes.
        view: The last epoch's record and the published set.
        undelivered: The alerts that receivers have yet to get. Without `--alerts` there are none.
    """

    checkpoint: Checkpoint | None = None
    outbox: Outbox = field(default_factory=Outbox)
    sent: bool = True
    view: SinkView = field(default_factory=SinkView)
    undelivered: tuple[Alert, ...] = ()


def read_saved(state: StateStore | None, config: DaemonConfig) -> SavedState:
    """Read the state, and raise an error if it is damaged or can't serve this config."""
    if state is None or not state.exists():
        return SavedState()
    with read_state(state.folder) as snapshot:
        snapshot.check_pages()
        checkpoint, outbox = snapshot.checkpoint, snapshot.outbox
        options = StoredOptions.of(config.reading, config.retention, config.mining.limits)
        if checkpoint and checkpoint.options != options:
            if checkpoint.progress.tally.get("events"):
                check_fit(options, checkpoint, snapshot.manifest)
                check_watermark(options, checkpoint, snapshot.events(), config.gap_records)
            else:  # a run that accepted no event does not bind the next one to its options
                checkpoint = None
        view = SinkView(outbox.record, {pattern.id: pattern for pattern in snapshot.patterns()})
        undelivered = checkpoint.undelivered_alerts if checkpoint and config.alerting else ()
        return SavedState(checkpoint, outbox, snapshot.sent, view, undelivered)


@dataclass(frozen=True, slots=True)
class Recovery:
    """The work of one start, which `run` does once.

    It publishes no new epoch. If it is interrupted at any point, the next start can do it again.
    """

    config: DaemonConfig
    targets: Targets
    saved: SavedState
    batcher: Batcher
    processor: Processor
    notifier: Notifier
    rebuild: Rebuild
    stop: Event

    def run(self) -> SinkView:
        """Recover, and return what all outputs now hold.

        Unless `stop` was set meanwhile, the processor then has all events up to that epoch, and the
        batcher reads on from there.
        """
        self._connect()
        with self.rebuild.on_loss():
            self._load_events()
        # Opening a topic ends its last transaction, and so fixes the group's offsets.
        for sink in filter(None, [self.targets.dead_letter, *self.targets.outputs]):
            self.notifier.during(sink.name, sink.open)
        source, ahead = self.batcher.source.partitioned, self._offsets_ahead()
        if source and ahead:
            # Rewind before anything is saved, or the position of a first start would be saved.
            source.reread(ahead.start, ahead.offsets)
        published = self._align_outputs()
        if source and ahead:
            self._reread(ahead)
            source.go_on()
        self.processor.restore(published)
        return published

    def _connect(self) -> None:
        """Compile the kernels if the source is live, and take the lease if it is Kafka."""
        source, group = self.batcher.source.partitioned, self.targets.group
        if self.batcher.source.live:  # so that no later epoch waits for the compiler
            self.notifier.busy("the kernels to compile")
            warm_up(self.config.mining.limits)
        if group and source:
            self.notifier.during("Kafka", source.open)
            self.notifier.during("the lease of the consumer group", group.lease.acquire)

    def _load_events(self) -> None:
        state = self.targets.state
        if state and self.saved.checkpoint:
            with read_state(state.folder) as snapshot:
                for events in snapshot.events():
                    self.notifier.busy("the state to load")
                    self.processor.load(events, self.batcher.watermark.now)
            stored = counted(snapshot.manifest.events, "stored event")
            log.info("Resuming after epoch %d, with %s.", self.saved.view.epoch, stored)

    def _align_outputs(self) -> SinkView:
        """Finish the last commit, bring all outputs up to the newest epoch, and return that."""
        targets, saved, during = self.targets, self.saved, self.notifier.during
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
            checkpoint = self.processor.checkpoint(self.batcher.progress(), saved.undelivered)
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

    def _offsets_ahead(self) -> GroupOffsets | None:
        """Return the group's offsets if they are ahead of the state, and otherwise None."""
        group = self.targets.group
        if group is None:
            return None
        committed = self.notifier.during("the group's offsets", group.committed)
        progress = self.saved.checkpoint.progress if self.saved.checkpoint else None
        reached = progress.position["offsets"] if progress else {}
        if any(offset > reached.get(stream, -1) for stream, offset in committed.offsets.items()):
            return committed
        if progress:
            # An epoch that is still to be sent takes these offsets with it.
            group.advance(progress.position, watermark_for_offsets(progress))
        return None

    def _reread(self, committed: GroupOffsets) -> None:
        """Load and save the input up to the group's offsets, and publish nothing."""
        log.info("Rereading the input up to the group's offsets.")
        batcher, parts = self.batcher, list[Events]()
        with batcher.rereading(upper_bound=committed.watermark):
            while not (batcher.ended or self.stop.is_set()):
                self.notifier.busy("the input to be reread")
                batcher.read()
                if batcher.due():
                    micro_batch = batcher.take(final=False)
                    parts.append(micro_batch.events)
                    if batcher.ended or sum(map(len, parts)) >= _CHUNK:
                        self._load_and_save(Events.concat(parts), micro_batch.progress)
                        parts = []

    def _load_and_save(self, events: Events, progress: Progress) -> None:
        self.rebuild.retrying(self.processor.load, events, progress.watermark)
        if state := self.targets.state:
            checkpoint = self.processor.checkpoint(progress, self.saved.undelivered)
            state.save(checkpoint, events, self.config.kept.window_start(progress.watermark))
