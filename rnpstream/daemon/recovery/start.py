"""This module reads the state at a start, and carries out the plan for going on from it."""

from __future__ import annotations

import logging
from functools import partial
from typing import TYPE_CHECKING

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.control import NewConfig
from rnpstream.daemon.intake.watermark import watermark_for_offsets
from rnpstream.daemon.parts import DaemonParts
from rnpstream.daemon.processor import MATCHES
from rnpstream.daemon.recovery import plan
from rnpstream.daemon.recovery.plan import SavedState
from rnpstream.daemon.recovery.replay import Replayer, Standby
from rnpstream.daemon.warm_up import warm_up_alerts, warm_up_engine, warm_up_shards
from rnpstream.model.records import Outbox, matches_in
from rnpstream.sinks.base import SinkView
from rnpstream.sinks.file import FileSink
from rnpstream.state.compatibility import check_options
from rnpstream.state.reader import read_state
from rnpstream.state.store import StateStore
from rnpstream.util.text import counted

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets

log = logging.getLogger(__name__)


def read_saved(state: StateStore | None, config: DaemonConfig) -> SavedState:
    """Read the state, and raise an error if it is damaged or can't serve this config."""
    if state is None or not state.exists():
        return SavedState()
    with read_state(state.folder) as reader:
        reader.check_pages()
        checkpoint, outbox, options = reader.checkpoint, reader.outbox, config.stored_options()
        if checkpoint and checkpoint.options != options:
            if checkpoint.progress.tally.get("events"):
                check_options(options, reader, config.gap_records, config.inputs)
            else:  # a run that accepted no event does not bind the next one to its options
                checkpoint = None
        view = SinkView(outbox.record, {pattern.id: pattern for pattern in reader.patterns()})
        undelivered = checkpoint.undelivered_alerts if checkpoint and config.alerting else ()
        sent_after = checkpoint.snapshots.get(MATCHES, {}).get("sent_after") if checkpoint else None
        saved = SavedState(checkpoint, outbox, reader.sent, view, undelivered, sent_after)
        saved.has_links = reader.manifest.links > 0
        return saved


class Recovery:
    """The work of one start, which `run` does once.

    It publishes no new epoch. If it is interrupted at any point, the next start can do it again.
    """

    def __init__(self, parts: DaemonParts, saved: SavedState, new_config: NewConfig) -> None:
        self._parts, self._saved, self._new_config = parts, saved, new_config
        self._targets, self._during = parts.targets, parts.notifier.during
        self._replayer = Replayer(parts, saved)

    def run(self) -> SinkView | None:
        """Recover, and return what all outputs now hold, or None if a standby was stopped.

        Unless `stop` was set meanwhile, the processor then has all events up to that epoch, and the
        batcher reads on from there.
        """
        parts, saved, group = self._parts, self._saved, self._targets.group
        self._connect()
        self._load()
        if group and parts.config.standby:
            Standby(parts, group, saved, self._replayer, self._new_config).run()
            if parts.stop.is_set():
                return None
        # Opening a topic ends its last transaction, and so fixes the group's offsets.
        for sink in self._targets.sinks:
            self._during(sink.name, sink.open)
        committed = self._during("the group's offsets", group.committed) if group else None
        for action in plan.plan_input(saved, committed, self._has_later_matches()):
            self._prepare_input(action)
        if saved.followed:
            saved.undelivered = ()
        published, actions = plan.plan_outputs(saved, self._resume_outputs())
        for step in actions:
            self._align(step, published)
        if committed and parts.batcher.is_replaying:
            self._replay(committed)
        # An output that can't be read back does not say which numbers have been used.
        numbered_on = committed and (parts.config.standby or self._targets.matches)
        last = (committed.epoch or 0) if committed and numbered_on else 0
        parts.processor.restore(published, last, saved.followed or self._replayer.has_checked)
        parts.batcher.note_backlog(published.record.records if published.record else 0)
        return published

    def _connect(self) -> None:
        """Compile the kernels if the source is live, and take the lease if it is Kafka."""
        parts, group = self._parts, self._targets.group
        if parts.batcher.source.live:  # so that no later epoch waits for the compiler
            parts.notifier.busy("the kernels to compile")
            warm_up_engine(parts.config.mining.limits)
            if parts.config.alerting:
                warm_up_alerts()
        if group and (source := parts.batcher.source.partitioned):
            self._during("Kafka", source.open)
            if not parts.config.standby:
                self._during("the lease of the consumer group", group.lease.acquire)

    def _load(self) -> None:
        parts, view = self._parts, self._saved.view
        if self._saved.checkpoint and (state := self._targets.state):
            parts.notifier.busy("the state to load")
            with read_state(state.folder) as reader:
                parts.batcher.load(reader)
        with parts.rebuild.on_loss():
            if parts.config.shards and parts.batcher.source.live:
                sequences = parts.processor.engine.sequences
                warm_up_shards(sequences.shards, sequences.limits)
            if self._saved.checkpoint:
                stored = counted(parts.rebuild.load("the state to load"), "stored event")
                after = f" after epoch {view.epoch}," if view.record else ""
                log.info("Resuming%s with %s.", after, stored)

    def _has_later_matches(self) -> bool:
        """It matters only for an unsent epoch, and a topic can be slow to read back."""
        sink, saved = self._targets.matches, self._saved
        if sink is None or saved.sent or saved.followed:
            return False
        return bool(self._during(sink.name, sink.lines_after, saved.view.epoch))

    def _prepare_input(self, action: plan.InputAction) -> None:
        targets, outbox = self._targets, self._saved.outbox
        match action:
            case plan.Replay(committed):
                # Rewind before anything is saved, or the position of a first start would be saved.
                self._parts.batcher.replay_to(committed)
            case plan.AdvanceGroup(progress, epoch) if targets.group:
                targets.group.advance(progress.position, watermark_for_offsets(progress), epoch)
            case plan.ResumeDeadLetters(resend) if sink := targets.dead_letter:
                self._during(sink.name, sink.resume, outbox, not resend)
            case plan.ResumeMatches(resend, sent_after, owed) if sink := targets.matches:
                if targets.webhook and targets.state and targets.state.exists():
                    with read_state(targets.state.folder) as reader:
                        targets.webhook.restore(reader.unposted)
                self._during(sink.name, sink.resume, outbox, not resend)
                sent = matches_in(b"\n".join(self._during(sink.name, sink.lines_after, sent_after)))
                self._parts.processor.deduplicator.expect(sent, sent_after, owed)

    def _resume_outputs(self) -> list[SinkView | None]:
        """Offer each output the saved epoch, and return where each then ends."""
        ends: list[SinkView | None] = []
        for output in self._targets.outputs:  # topics come first
            outbox, sent = plan.offer(self._saved, isinstance(output, FileSink), ends)
            end = self._during(output.name, output.resume, outbox, sent)
            ends.append(end if outbox is self._saved.outbox else end or SinkView())
        return ends

    def _align(self, action: plan.OutputAction, goal: SinkView) -> None:
        parts, state, outputs = self._parts, self._targets.state, self._targets.outputs
        match action:
            case plan.Adopt(_, output):
                if state:
                    progress = parts.batcher.progress()
                    checkpoint = parts.processor.checkpoint(progress, self._saved.undelivered)
                    state.adopt(checkpoint, Outbox(goal.record, goal.record), goal.patterns)
                if output is not None:
                    name = outputs[output].name
                    log.info("Going on from epoch %d, which %s ends with.", goal.epoch, name)
            case plan.CatchUp(output, epoch, lines):
                sink = outputs[output]
                log.info("Bringing %s from epoch %d to %d.", sink.name, epoch, goal.epoch)
                self._during(sink.name, sink.send, lines)
            case plan.MarkSent() if state:
                state.mark_sent(self._targets.unposted())

    def _replay(self, committed: GroupOffsets) -> None:
        if not self._saved.followed:
            log.info("Rereading the input up to the group's offsets.")
        report = partial(self._parts.notifier.busy, "the input to be reread")
        self._replayer.keep(self._replayer.read(committed.watermark, report))
        self._parts.batcher.replay_to(None)
