"""A start: bring the sequences, the outputs and the state to one and the same epoch."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.daemon.analysis import Analysis
from rnpstream.daemon.clock import ceiling_of
from rnpstream.daemon.commit import Commit
from rnpstream.daemon.intake import Intake, Partitioned
from rnpstream.daemon.plan import Plan
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.watch import Watch
from rnpstream.engine.warm_up import warm_up
from rnpstream.events import Events
from rnpstream.outbox import Outbox
from rnpstream.sinks.receivers import Receivers
from rnpstream.sinks.shown import Shown
from rnpstream.state.facts import Checkpoint, Options
from rnpstream.state.fit import check_clock, check_fit
from rnpstream.state.snapshot import read_state
from rnpstream.state.store import Store
from rnpstream.text import counted
from rnpstream.times import LATEST

if TYPE_CHECKING:
    from rnpstream.kafka.group import Mark

log = logging.getLogger(__name__)

_CHUNK = 250_000  # events that are reread before the engine is given them


@dataclass(frozen=True, slots=True)
class Saved:
    """All that a state holds, but for its events."""

    checkpoint: Checkpoint | None = None
    outbox: Outbox = field(default_factory=Outbox)
    sent: bool = True
    shown: Shown = field(default_factory=Shown)


def read_saved(state: Store | None, plan: Plan) -> Saved:
    """Refuses a state that is damaged, or can't serve the plan."""
    if state is None or not state.exists():
        return Saved()
    with read_state(state.folder) as snapshot:
        snapshot.check_pages()
        checkpoint, outbox = snapshot.checkpoint, snapshot.outbox
        options = Options.of(plan.reading, plan.retention)
        if checkpoint and checkpoint.options != options:
            if checkpoint.progress.tally.get("events"):
                check_fit(options, checkpoint, snapshot.ledger)
                check_clock(options, checkpoint, snapshot.events(), plan.gap_records)
            else:  # the options of a failed attempt need not be kept to
                checkpoint = None
        shown = Shown(outbox.record, {pattern.id: pattern for pattern in snapshot.patterns()})
        return Saved(checkpoint, outbox, snapshot.sent, shown)


@dataclass(slots=True)
class Recovery:
    plan: Plan
    saved: Saved
    intake: Intake
    analysis: Analysis
    commit: Commit
    watch: Watch
    rebuild: Rebuild

    def run(self, stop: Event) -> Shown:
        """Returns what the outputs show. Unless stopped, the sequences have come as far."""
        targets, during, source = self.commit.targets, self.watch.during, self.intake.partitioned
        if self.intake.source.live:  # so that no later epoch waits for the compiler
            self.watch.busy("the kernels to compile")
            warm_up()
        if targets.group and source:
            during("Kafka", source.open)
            during("the lease of the consumer group", targets.group.lease.acquire)
        if self.plan.alerting and self.saved.checkpoint:
            self.commit.owed = self.saved.checkpoint.owed_alerts
        with self.rebuild.on_loss():
            self._load_events()
        # Opening a topic settles its last transaction, and with it the group's offsets.
        for sink in filter(None, [targets.dead_letter, *targets.outputs]):
            during(sink.name, sink.open)
        mark = self._mark_ahead()
        if source and mark:  # before anything is saved, or a first start's position would be
            source.reread(mark.start, mark.offsets)
        shown = self._align_outputs()
        self.commit.record = shown.record
        if source and mark:
            self._reread(source, mark, stop)
        self.analysis.inherit(shown)
        self._start_receivers()
        self.watch.restored(shown, self.commit.receivers)
        return shown

    def _load_events(self) -> None:
        state = self.commit.targets.state
        if state and self.saved.checkpoint:
            with read_state(state.folder) as snapshot:
                for events in snapshot.events():
                    self.watch.busy("the state to load")
                    self.analysis.load(events, self.intake.clock.now)
            stored = counted(snapshot.ledger.events, "stored event")
            log.info("Resuming after epoch %d, with %s.", self.saved.shown.epoch, stored)

    def _start_receivers(self) -> None:
        if self.plan.alerting and (detector := self.analysis.detector):
            owed, self.commit.owed = self.commit.owed, ()
            self.commit.receivers = Receivers(self.plan.alerting, detector.firing(), owed)

    def _align_outputs(self) -> Shown:
        """Finish the last epoch's commit. Outputs that still differ follow the foremost."""
        targets, saved, during = self.commit.targets, self.saved, self.watch.during
        if sink := targets.dead_letter:
            during(sink.name, sink.resume, saved.outbox, saved.sent)
        shows = [
            during(output.name, output.resume, saved.outbox, saved.sent) or saved.shown
            for output in targets.outputs
        ]
        # Where an output has another epoch of the same number, its readers have acted on that.
        others = [shown for shown in shows if shown.record != saved.shown.record]
        goal = max([*others, saved.shown], key=lambda shown: shown.epoch)
        if targets.state and goal is not saved.shown:
            checkpoint = self.commit.checkpoint(self.intake.progress())
            targets.state.adopt(checkpoint, Outbox(goal.record, goal.record), goal.patterns)
        for output, shown in zip(targets.outputs, shows, strict=True):
            if shown is goal is not saved.shown:
                log.info("Going on from epoch %d, which %s ends with.", goal.epoch, output.name)
            elif shown is not goal and (lines := shown.catch_up(goal)):
                log.info("Bringing %s from epoch %d to %d.", output.name, shown.epoch, goal.epoch)
                during(output.name, output.send, lines)
        if targets.state and not saved.sent:
            targets.state.mark_sent()
        return goal

    def _mark_ahead(self) -> Mark | None:
        """The group's offsets, if they are ahead of a state that is missing or from a backup."""
        group = self.commit.targets.group
        if group is None:
            return None
        mark = self.watch.during("the group's offsets", group.committed)
        progress = self.saved.checkpoint.progress if self.saved.checkpoint else None
        reached = progress.position["offsets"] if progress else {}
        if any(offset > reached.get(stream, -1) for stream, offset in mark.offsets.items()):
            return mark
        if progress:
            group.advance(progress.position, ceiling_of(progress))  # to go with an unsent epoch
        return None

    def _reread(self, source: Partitioned, mark: Mark, stop: Event) -> None:
        """Read up to the mark. Publish nothing, and let the clock go no further than it had."""
        log.info("Rereading the input up to the group's offsets.")
        intake, parts = self.intake, list[Events]()
        intake.clock.ceiling = LATEST if mark.clock is None else mark.clock
        while not (intake.ended or stop.is_set()):
            self.watch.busy("the input to be reread")
            intake.read()
            if intake.due():
                cut = intake.cut(final=False)
                parts.append(cut.events)
                if intake.ended or sum(map(len, parts)) >= _CHUNK:
                    events, parts = Events.concat(parts), []
                    self.rebuild.retrying(self.analysis.load, events, cut.progress.clock)
                    self.commit.save(cut.progress, events)
        intake.clock.ceiling, intake.ended = LATEST, False
        source.go_on()
