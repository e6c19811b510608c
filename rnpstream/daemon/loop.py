"""The daemon: source → gate → engine → alerts → commit, an epoch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from threading import Event

from rnpstream.daemon.analysis import Analysis
from rnpstream.daemon.commit import Commit, Targets
from rnpstream.daemon.intake import Cut, Intake
from rnpstream.daemon.plan import Plan
from rnpstream.daemon.recovery import Recovery, read_saved
from rnpstream.daemon.signals import stop_on_signals
from rnpstream.daemon.watch import Watch
from rnpstream.observer import Observer
from rnpstream.sinks.shown import Shown
from rnpstream.sources.base import Source
from rnpstream.sources.tally import Tally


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
        watch = Watch(observers, intake, analysis)
        with closing(Commit(targets, plan, analysis, watch)) as commit:

            def publish(cut: Cut, unless: Shown | None = None) -> None:
                if intake.ended and not intake.tally.events:
                    commit.rejections(cut)
                elif (cut.news or unless) and (epoch := analysis.epoch(cut, unless)):
                    watch.committed(commit.epoch(cut, epoch), commit.receivers)
                else:
                    commit.position(cut.progress)

            shown = Recovery(plan, saved, intake, analysis, commit, watch, stop).run()
            if stop.is_set():
                return intake.tally
            if intake.tally.events or (source.live and shown.record):
                watch.busy("the restored events to be mined")
                publish(intake.cut(final=False), unless=shown)
            elif targets.group:
                commit.position(intake.progress())

            with stop_on_signals(stop):
                while not (intake.ended or stop.is_set()):
                    watch.turned()
                    intake.read()
                    if intake.due():
                        publish(intake.cut(final=intake.ended))
                if source.live and not intake.ended:  # else the next start cuts it by content
                    publish(intake.cut(final=False))
                commit.finish()
    return intake.tally
