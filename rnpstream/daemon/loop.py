"""This module starts a daemon and runs its loop.

Each turn of the loop reads from the source. When a micro-batch is due, three stages handle it:
    `Batcher` gives the accepted events, as a `MicroBatch`.
    `Processor` mines them and checks for alerts, which gives an `EpochResult`.
    `Commit` encodes that as an `Outbox`, saves it, and sends it to the outputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from threading import Event

from rnpstream.daemon.batcher import Batcher, MicroBatch
from rnpstream.daemon.commit import Commit, Targets
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.notifier import Notifier
from rnpstream.daemon.observer import Observer
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.recovery import Recovery, read_saved
from rnpstream.daemon.signals import stop_on_signals
from rnpstream.decoding.spread import spread_decoding
from rnpstream.decoding.tally import Tally
from rnpstream.errors import ShardLostError
from rnpstream.sinks.receivers import Receivers
from rnpstream.sinks.view import SinkView
from rnpstream.sources.base import Source


def run_daemon(
    source: Source,
    config: DaemonConfig,
    targets: Targets,
    observers: Sequence[Observer] = (),
    stop: Event | None = None,
) -> Tally:
    """Run until the source ends or `stop` is set, and return the tally of the records read.

    SIGINT and SIGTERM set `stop` once recovery is over. The caller closes the source and the
    targets.
    """
    stop = stop or Event()
    with ExitStack() as stack:
        # 1. Make the stages, from the last checkpoint if there is one.
        saved = read_saved(targets.state, config)
        batcher = Batcher(source, config, saved.checkpoint.progress if saved.checkpoint else None)
        processor = stack.enter_context(closing(Processor(config, saved.checkpoint)))
        if config.shards and (decoder := source.decoder):
            spread_decoding(decoder, lambda: processor.engine.sequences.shards)
        notifier = Notifier(observers, batcher, processor)
        notifier.configured()
        rebuild = Rebuild(processor, targets.state, notifier, stop)

        # 2. Bring the sequences, the state and the outputs to the same epoch.
        recovery = Recovery(config, targets, saved, batcher, processor, notifier, rebuild, stop)
        published = recovery.run()

        # 3. Prepare to commit the epochs that follow that one.
        receivers = None
        if config.alerting and processor.detector:
            receivers = Receivers(config.alerting, processor.detector.firing(), saved.undelivered)
        commit = Commit(targets, config, processor, notifier, rebuild, published.record, receivers)
        stack.callback(commit.close)
        notifier.restored(published, receivers)
        loop = _Loop(batcher, processor, commit, notifier, rebuild, stop)
        if not stop.is_set():
            loop.resume(published)
        del saved, recovery, published  # they hold a copy of every pattern

        # 4. Read, mine and commit.
        if not stop.is_set():
            # The signal that stops this process may have ended its shards too.
            with stop_on_signals(stop), suppress(ShardLostError):
                loop.run()
    return batcher.tally


@dataclass(slots=True)
class _Loop:
    """The stages of a recovered daemon, and the order in which they are called."""

    batcher: Batcher
    processor: Processor
    commit: Commit
    notifier: Notifier
    rebuild: Rebuild
    stop: Event
    # What the outputs held at the start. It is kept only until the first micro-batch.
    restored_view: SinkView | None = None

    def resume(self, published: SinkView) -> None:
        """Publish whatever new options or lost input have changed since the last epoch."""
        batcher = self.batcher
        if published.record or batcher.tally.events:
            self.restored_view = published
        if batcher.tally.events:
            self.notifier.busy("the restored events to be mined")
            self._publish(batcher.take(final=False))
        elif batcher.source.partitioned:
            self.commit.position(batcher.progress())

    def run(self) -> None:
        """Publish one micro-batch after another, until the source ends or `stop` is set."""
        batcher = self.batcher
        while not (batcher.ended or self.stop.is_set()):
            self.notifier.turned()
            batcher.read()
            if batcher.due():
                self._publish(batcher.take(final=batcher.ended))
                self.processor.explain_short_result(final=batcher.ended)
        # A finite source's open micro-batch is dropped, so its epochs depend on its content alone.
        if batcher.source.live and not batcher.ended:
            self._publish(batcher.take(final=False))
        self.commit.finish()

    def _publish(self, micro_batch: MicroBatch) -> None:
        """Mine and commit a micro-batch. If it makes no epoch, commit only its position."""
        batcher, restored_view, self.restored_view = self.batcher, self.restored_view, None
        nothing_usable = batcher.ended and not batcher.tally.events
        if nothing_usable and (micro_batch.changed or not batcher.source.partitioned):
            self.commit.rejections(micro_batch)  # the caller reports the error
            return
        epoch = None
        if micro_batch.changed or restored_view:
            epoch = self.rebuild.retrying(self.processor.epoch, micro_batch, restored_view)
        if epoch:
            self.notifier.committed(self.commit.epoch(micro_batch, epoch), self.commit.receivers)
        else:
            self.commit.position(micro_batch.progress)
