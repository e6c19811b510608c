"""At each start, recovery brings the sequences, the state and the outputs to the same epoch.

They can differ in three ways. A crash may have left the last epoch saved but not sent. An output
may be new, and so behind. Or an output and the consumer group's offsets may be ahead of the state,
which is missing, comes from a backup or is a standby's. The input is then reread up to those
offsets, which means that it is loaded without being published.
"""

from __future__ import annotations

import logging
from functools import partial
from typing import TYPE_CHECKING

from rnpstream.daemon.reload import NewConfig
from rnpstream.daemon.reread import Reread
from rnpstream.daemon.saved import SavedState
from rnpstream.daemon.stages import Stages
from rnpstream.daemon.standby import Standby
from rnpstream.daemon.watermark import watermark_for_offsets
from rnpstream.engine.warm_up import warm_up, warm_up_shards
from rnpstream.model.match import matches_in
from rnpstream.model.outbox import Outbox
from rnpstream.sinks.file import FileSink
from rnpstream.sinks.view import SinkView
from rnpstream.state.snapshot import read_state
from rnpstream.util.text import counted

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets

log = logging.getLogger(__name__)


class Recovery:
    """The work of one start, which `run` does once.

    It publishes no new epoch. If it is interrupted at any point, the next start can do it again.
    """

    def __init__(self, stages: Stages, saved: SavedState, new_config: NewConfig) -> None:
        self._stages, self._saved, self._new_config = stages, saved, new_config
        self._targets, self._during = stages.targets, stages.notifier.during
        self._reread = Reread(stages, saved)
        self._followed = False

    def run(self) -> SinkView | None:
        """Recover, and return what all outputs now hold, or None if a standby was stopped.

        Unless `stop` was set meanwhile, the processor then has all events up to that epoch, and the
        batcher reads on from there.
        """
        stages, group = self._stages, self._targets.group
        self._connect()
        with stages.rebuild.on_loss():
            if stages.config.shards and stages.batcher.source.live:
                sequences = stages.processor.engine.sequences
                warm_up_shards(sequences.shards, sequences.limits)
            self._load_events()
        if group and stages.config.standby:
            standby = Standby(stages, group, self._saved, self._reread, self._new_config)
            standby.run()
            if stages.stop.is_set():
                return None
            self._followed = standby.following
        # Opening a topic ends its last transaction, and so fixes the group's offsets.
        for sink in self._targets.sinks:
            self._during(sink.name, sink.open)
        committed = self._during("the group's offsets", group.committed) if group else None
        if committed:
            self._place_source(committed)
        self._resume_matches_and_letters(committed)
        published = self._align_outputs()
        if committed and self._reread.begun:
            self._read_up_to(committed)
        # An output that can't be read back does not say which numbers have been used.
        numbered_on = committed and (stages.config.standby or self._targets.matches)
        last = (committed.epoch or 0) if committed and numbered_on else 0
        stages.processor.restore(published, last, replace_alerts=self._followed)
        stages.batcher.note_backlog(published.record.records if published.record else 0)
        return published

    def _connect(self) -> None:
        """Compile the kernels if the source is live, and take the lease if it is Kafka."""
        stages, group = self._stages, self._targets.group
        if stages.batcher.source.live:  # so that no later epoch waits for the compiler
            stages.notifier.busy("the kernels to compile")
            warm_up(stages.config.mining.limits)
            if stages.config.alerting:
                from rnpstream.alerts.warm_up import warm_up_alerts  # it imports SciPy

                warm_up_alerts()
        if group and (source := stages.batcher.source.partitioned):
            self._during("Kafka", source.open)
            if not stages.config.standby:
                self._during("the lease of the consumer group", group.lease.acquire)

    def _load_events(self) -> None:
        stages, state = self._stages, self._targets.state
        if state and self._saved.checkpoint:
            with read_state(state.folder) as snapshot:
                for events in snapshot.events():
                    stages.notifier.busy("the state to load")
                    stages.processor.load(events, stages.batcher.watermark.now)
            stored = counted(snapshot.manifest.events, "stored event")
            if self._saved.view.record:
                log.info("Resuming after epoch %d, with %s.", self._saved.view.epoch, stored)
            else:
                log.info("Resuming with %s.", stored)

    def _place_source(self, committed: GroupOffsets) -> None:
        """Begin a reread if the group's offsets are ahead of the state."""
        saved, group = self._saved, self._targets.group
        if self._reread.begun or saved.is_behind(committed):
            # Rewind before anything is saved, or the position of a first start would be saved.
            self._reread.aim_at(committed)
        elif group and saved.checkpoint:
            # An epoch that is still to be sent takes these offsets with it.
            progress = saved.checkpoint.progress
            epoch = max(saved.view.epoch, committed.epoch or 0)
            group.advance(progress.position, watermark_for_offsets(progress), epoch)

    def _resume_matches_and_letters(self, committed: GroupOffsets | None) -> None:
        """Send what is missing of the saved epoch's dead letters and matches."""
        targets, saved, matcher = self._targets, self._saved, self._stages.processor.matcher
        # Another daemon has mined that input since, and has sent its own.
        outdated = committed is not None and (self._followed or saved.is_outdated_by(committed))
        if sink := targets.dead_letter:
            self._during(sink.name, sink.resume, saved.outbox, saved.sent or outdated)
        if not (sink := targets.matches):
            return
        if targets.webhook and targets.state and targets.state.exists():
            with read_state(targets.state.folder) as snapshot:
                targets.webhook.restore(snapshot.unposted)
        # A backup may have caught an epoch unsent, after which the sink has had many more.
        settled = (
            saved.sent
            or outdated
            or bool(self._during(sink.name, sink.lines_after, saved.view.epoch))
        )
        self._during(sink.name, sink.resume, saved.outbox, settled)
        after = max(saved.view.epoch, (committed and committed.epoch) or 0)
        if committed and outdated and not saved.sent and saved.is_ahead_of(committed):
            # It has not mined all of that input, and this daemon won't mine it again.
            matcher.owed, after = matches_in(saved.outbox.matches), saved.view.epoch - 1
        elif matcher.sent_after is not None and not outdated:
            after = matcher.sent_after
        sent = self._during(sink.name, sink.lines_after, after)
        matcher.expect(matches_in(b"\n".join(sent)), after)

    def _align_outputs(self) -> SinkView:
        """Finish the last commit, bring all outputs up to the newest epoch, and return that."""
        targets, saved, during = self._targets, self._saved, self._during
        if self._followed:
            saved.outbox, saved.sent, saved.undelivered = Outbox(), True, ()
        stands_by = self._followed or (saved.view.patterns and not saved.view.record)
        own = SinkView() if stands_by else saved.view  # no reader has a standby's patterns
        views: list[SinkView] = []
        others: list[SinkView] = []  # epochs that readers have acted on, and that the state lacks
        is_replaced = False  # whether a topic has another daemon's epoch in place of the saved one
        for output in targets.outputs:  # topics come first
            if is_replaced and isinstance(output, FileSink):
                view = during(output.name, output.resume, Outbox(), True) or SinkView()
            else:
                view = during(output.name, output.resume, saved.outbox, saved.sent) or own
            replaces = view is not own and not saved.sent and view.epoch >= saved.view.epoch
            views.append(view)
            others += [view] if replaces or view.record != own.record else []
            is_replaced |= replaces
        goal = max([*others, own], key=lambda view: view.epoch)
        if targets.state and goal is not saved.view:
            progress = self._stages.batcher.progress()
            checkpoint = self._stages.processor.checkpoint(progress, saved.undelivered)
            targets.state.adopt(checkpoint, Outbox(goal.record, goal.record), goal.patterns)
        for output, view in zip(targets.outputs, views, strict=True):
            if view is goal is not own:
                log.info("Going on from epoch %d, which %s ends with.", goal.epoch, output.name)
            elif view is not goal and (lines := view.catch_up(goal)):
                log.info("Bringing %s from epoch %d to %d.", output.name, view.epoch, goal.epoch)
                during(output.name, output.send, lines)
        if targets.state and not saved.sent:
            targets.state.mark_sent(targets.unposted())
        return goal

    def _read_up_to(self, committed: GroupOffsets) -> None:
        if not self._followed:
            log.info("Rereading the input up to the group's offsets.")
        report = partial(self._stages.notifier.busy, "the input to be reread")
        self._reread.keep(self._reread.read(committed.watermark, report))
        source = self._stages.batcher.source.partitioned
        assert source is not None
        source.go_on()
