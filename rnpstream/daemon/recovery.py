"""A start: bring the sequences, the outputs and the state to one and the same epoch."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

from rnpstream.daemon.analysis import Analysis
from rnpstream.daemon.commit import Commit
from rnpstream.daemon.intake import Intake
from rnpstream.daemon.plan import Plan
from rnpstream.daemon.watch import Watch
from rnpstream.engine.warm_up import warm_up
from rnpstream.events import Events
from rnpstream.outbox import Outbox
from rnpstream.sinks.receivers import Receivers
from rnpstream.sinks.shown import Shown
from rnpstream.state.facts import Checkpoint, Options
from rnpstream.state.fit import check_fit
from rnpstream.state.snapshot import read_state
from rnpstream.state.store import Store
from rnpstream.times import EARLIEST, LATEST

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
    stop: Event

    def run(self) -> Shown:
        """Returns what the outputs show. The sequences are as at the input offsets of that."""
        targets, during = self.commit.targets, self.watch.during
        if self.intake.source.live:  # so that no later epoch waits for the compiler
            self.watch.busy("the kernels to compile")
            warm_up()
        if targets.group and (source := self.intake.partitioned):
            during("Kafka", source.open)
            during("the lease of the consumer group", targets.group.lease.acquire)
        self._load_events()
        self._start_receivers()
        for sink in filter(None, [targets.dead_letter, *targets.outputs]):
            during(sink.name, sink.open)
        reread = self._plan_rereading()
        shown = self._align_outputs()
        self.analysis.inherit(shown)
        self.commit.record = shown.record
        self.watch.restored(shown, self.commit.receivers)
        reread()
        return shown

    def _load_events(self) -> None:
        state = self.commit.targets.state
        if state and self.saved.checkpoint:
            with read_state(state.folder) as snapshot:
                for events in snapshot.events():
                    self.watch.busy("the state to load")
                    self.analysis.load(events, self.intake.clock.now)
                resuming = "resuming after epoch %d, with %s stored events"
                log.info(resuming, self.saved.shown.epoch, f"{snapshot.ledger.events:,}")

    def _start_receivers(self) -> None:
        if self.plan.alerting and (detector := self.analysis.detector):
            owed = self.saved.checkpoint.owed_alerts if self.saved.checkpoint else ()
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
        # Of those at one epoch an output's own word counts: its readers have acted on it.
        goal = max([*shows, saved.shown], key=lambda s: (s.epoch, s is not saved.shown))
        if goal.epoch == saved.shown.epoch and goal.record == saved.shown.record:
            goal = saved.shown
        if targets.state and goal is not saved.shown:
            checkpoint = self.commit.checkpoint(self.intake.progress())
            targets.state.adopt(checkpoint, Outbox(goal.record, goal.record), goal.patterns)
        for output, shown in zip(targets.outputs, shows, strict=True):
            if shown is goal is not saved.shown:
                log.info("going on from epoch %d, which %s ends with", goal.epoch, output.name)
            elif shown is not goal and (lines := shown.catch_up(goal)):
                log.info("bringing %s from epoch %d to %d", output.name, shown.epoch, goal.epoch)
                during(output.name, output.send, lines)
        if targets.state and not saved.sent:
            targets.state.mark_sent()
        return goal

    def _plan_rereading(self) -> Callable[[], None]:
        """The group's offsets are ahead of a state that is missing, or from a backup."""
        group, source = self.commit.targets.group, self.intake.partitioned
        if group is None or source is None:
            return lambda: None
        mark = self.watch.during("the group's offsets", group.committed)
        position = self.saved.checkpoint.progress.position if self.saved.checkpoint else {}
        reached = position.get("offsets", {})
        if all(offset <= reached.get(stream, -1) for stream, offset in mark.offsets.items()):
            if position:
                group.advance(position, self.intake.clock.now)
            return lambda: None

        def reread() -> None:
            log.info("rereading the input up to the offsets of group %s", group.name)
            source.reread(mark.start, mark.offsets)
            self._reread(mark.clock)
            source.go_on()

        return reread

    def _reread(self, clock: int | None) -> None:
        """Publish nothing, and let the clock go no further than it had."""
        intake, parts = self.intake, list[Events]()
        intake.clock.ceiling = EARLIEST - 1 if clock is None else clock
        while not (intake.ended or self.stop.is_set()):
            intake.read()
            self.watch.busy("the input to be reread")
            if intake.ended and clock is not None:
                intake.clock.move_to(clock)
            if intake.due():
                cut = intake.cut(final=False)
                parts.append(cut.events)
                if intake.ended or sum(map(len, parts)) >= _CHUNK:
                    events, parts = Events.concat(parts), []
                    self.analysis.load(events, cut.progress.clock)
                    self.commit.save(cut.progress, events)
        intake.clock.ceiling, intake.ended = LATEST, False
