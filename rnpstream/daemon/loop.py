"""The daemon: source → gate → engine → alerts → commit, an epoch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from threading import Event

from rnpstream.daemon.batcher import Batcher, MicroBatch
from rnpstream.daemon.commit import Commit, Targets
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.notifier import Notifier
from rnpstream.daemon.observer import Observer
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.recovery import Recovery, Saved, read_saved
from rnpstream.daemon.signals import stop_on_signals
from rnpstream.decoding.spread import spread_decoding
from rnpstream.decoding.tally import Tally
from rnpstream.errors import ShardLostError
from rnpstream.sinks.view import SinkView
from rnpstream.sources.base import Source


@dataclass(slots=True)
class _Daemon:
    batcher: Batcher
    processor: Processor
    commit: Commit
    notifier: Notifier
    rebuild: Rebuild
    stop: Event
    restored_view: SinkView | None = None  # until the first cut, which is an epoch if it differs

    def loop(self) -> None:
        batcher = self.batcher
        while not (batcher.ended or self.stop.is_set()):
            self.notifier.turned()
            batcher.read()
            if batcher.due():
                self._publish(batcher.cut(final=batcher.ended))
        # A finite source's open epoch is dropped, so that content alone cuts it next time.
        if batcher.source.live and not batcher.ended:
            self._publish(batcher.cut(final=False))
        self.commit.finish()

    def _publish(self, cut: MicroBatch) -> None:
        batcher, restored_view, self.restored_view = self.batcher, self.restored_view, None
        mined = partial(self.rebuild.retrying, self.processor.epoch)
        if batcher.ended and not batcher.tally.events and (cut.news or not batcher.partitioned):
            self.commit.rejections(cut)  # nothing was usable, which is for the caller to report
        elif (cut.news or restored_view) and (epoch := mined(cut, restored_view)):
            self.notifier.committed(self.commit.epoch(cut, epoch), self.commit.receivers)
        else:
            self.commit.position(cut.progress)

    def start(self, config: DaemonConfig, saved: Saved) -> None:
        """Recover, then publish whatever other options or lost input have changed."""
        batcher = self.batcher
        parts = batcher, self.processor, self.commit, self.notifier, self.rebuild
        view = Recovery(config, saved, *parts).run(self.stop)
        if self.stop.is_set():
            return
        if view.record or batcher.tally.events:
            self.restored_view = view
        if batcher.tally.events:
            self.notifier.busy("the restored events to be mined")
            self._publish(batcher.cut(final=False))
        elif batcher.partitioned:
            self.commit.position(batcher.progress())


def run_daemon(
    source: Source,
    config: DaemonConfig,
    targets: Targets,
    observers: Sequence[Observer] = (),
    stop: Event | None = None,
) -> Tally:
    """Run until the source ends or `stop` is set, as SIGINT and SIGTERM do."""
    stop = stop or Event()
    saved = read_saved(targets.state, config)
    batcher = Batcher(source, config, saved.checkpoint.progress if saved.checkpoint else None)
    with closing(Processor(config, saved.checkpoint)) as processor:
        if config.shards and (decoder := getattr(source, "decoder", None)):
            spread_decoding(decoder, lambda: processor.engine.sequences.shards)
        notifier = Notifier(observers, batcher, processor)
        rebuild = Rebuild(processor, targets.state, notifier, stop)
        with closing(Commit(targets, config, processor, notifier, rebuild)) as commit:
            daemon = _Daemon(batcher, processor, commit, notifier, rebuild, stop)
            daemon.start(config, saved)
            del saved  # it holds a copy of every pattern
            if not stop.is_set():
                # The signal that stops this process may have ended its shards too.
                with stop_on_signals(stop), suppress(ShardLostError):
                    daemon.loop()
    return batcher.tally
