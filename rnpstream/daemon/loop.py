"""The daemon: source → gate → engine → alerts → commit, an epoch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from threading import Event

from rnpstream.daemon.analysis import Analysis
from rnpstream.daemon.commit import Commit, Targets
from rnpstream.daemon.intake import Cut, Intake
from rnpstream.daemon.plan import Plan
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.recovery import Recovery, Saved, read_saved
from rnpstream.daemon.signals import stop_on_signals
from rnpstream.daemon.watch import Watch
from rnpstream.errors import ShardLostError
from rnpstream.observer import Observer
from rnpstream.sinks.shown import Shown
from rnpstream.sources.base import Source
from rnpstream.sources.spread import spread_decoding
from rnpstream.sources.tally import Tally


@dataclass(slots=True)
class _Daemon:
    intake: Intake
    analysis: Analysis
    commit: Commit
    watch: Watch
    rebuild: Rebuild
    stop: Event
    inherited: Shown | None = None  # until the first cut, which is an epoch if it differs

    def loop(self) -> None:
        intake = self.intake
        while not (intake.ended or self.stop.is_set()):
            self.watch.turned()
            intake.read()
            if intake.due():
                self._publish(intake.cut(final=intake.ended))
        # A finite source's open epoch is dropped, so that content alone cuts it next time.
        if intake.source.live and not intake.ended:
            self._publish(intake.cut(final=False))
        self.commit.finish()

    def _publish(self, cut: Cut) -> None:
        intake, inherited, self.inherited = self.intake, self.inherited, None
        mined = partial(self.rebuild.retrying, self.analysis.epoch)
        if intake.ended and not intake.tally.events and (cut.news or not intake.partitioned):
            self.commit.rejections(cut)  # nothing was usable, which is for the caller to report
        elif (cut.news or inherited) and (epoch := mined(cut, inherited)):
            self.watch.committed(self.commit.epoch(cut, epoch), self.commit.receivers)
        else:
            self.commit.position(cut.progress)

    def start(self, plan: Plan, saved: Saved) -> None:
        """Recover, then publish whatever other options or lost input have changed."""
        intake = self.intake
        parts = intake, self.analysis, self.commit, self.watch, self.rebuild
        shown = Recovery(plan, saved, *parts).run(self.stop)
        if self.stop.is_set():
            return
        if shown.record or intake.tally.events:
            self.inherited = shown
        if intake.tally.events:
            self.watch.busy("the restored events to be mined")
            self._publish(intake.cut(final=False))
        elif intake.partitioned:
            self.commit.position(intake.progress())


def run_daemon(
    source: Source,
    plan: Plan,
    targets: Targets,
    observers: Sequence[Observer] = (),
    stop: Event | None = None,
) -> Tally:
    """Run until the source ends or `stop` is set, as SIGINT and SIGTERM do."""
    stop = stop or Event()
    saved = read_saved(targets.state, plan)
    intake = Intake(source, plan, saved.checkpoint.progress if saved.checkpoint else None)
    with closing(Analysis(plan, saved.checkpoint)) as analysis:
        if plan.shards and (decoder := getattr(source, "decoder", None)):
            spread_decoding(decoder, lambda: analysis.engine.sequences.shards)
        watch = Watch(observers, intake, analysis)
        rebuild = Rebuild(analysis, targets.state, watch, stop)
        with closing(Commit(targets, plan, analysis, watch, rebuild)) as commit:
            daemon = _Daemon(intake, analysis, commit, watch, rebuild, stop)
            daemon.start(plan, saved)
            del saved  # it holds a copy of every pattern
            if not stop.is_set():
                # The signal that stops this process may have ended its shards too.
                with stop_on_signals(stop), suppress(ShardLostError):
                    daemon.loop()
    return intake.tally
