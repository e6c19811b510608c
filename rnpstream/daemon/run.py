"""This module starts a daemon and runs its loop.

Each turn of the loop reads from the source. When a micro-batch is due, three stages handle it:
    `Batcher` gives the accepted events, as a `MicroBatch`.
    `Processor` mines them and checks for matches and alerts, which gives an `EpochResult`.
    `Commit` encodes that as an `Outbox`, saves it, and sends it to the outputs.
While input is waiting, the next micro-batch is read during the last two stages.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass
from threading import Event

from rnpstream.daemon.commit import Commit
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.control import Erasures, NewConfig, reload, stop_on_signals
from rnpstream.daemon.intake.batcher import Batcher, MicroBatch
from rnpstream.daemon.observers import Notifier, Observer
from rnpstream.daemon.parts import DaemonParts, Targets
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.recovery.rebuild import Rebuild
from rnpstream.daemon.recovery.start import Recovery, read_saved
from rnpstream.decoding.result import Tally
from rnpstream.errors import ShardLostError
from rnpstream.sinks.base import SinkView
from rnpstream.sources.base import Source


def run_daemon(
    source: Source,
    config: DaemonConfig,
    targets: Targets,
    observers: Sequence[Observer] = (),
    stop: Event | None = None,
    new_config: NewConfig = lambda: None,
) -> Tally:
    """Run until the source ends or `stop` is set, and return the tally of the records read.

    SIGINT and SIGTERM set `stop` once recovery is over. `new_config` is asked in each turn whether
    the options have changed. The caller closes the source and the targets.
    """
    stop = stop or Event()
    with ExitStack() as stack:
        # 1. Make the parts, from the last checkpoint if there is one.
        saved = read_saved(targets.state, config)
        batcher = Batcher(source, config, saved.checkpoint.progress if saved.checkpoint else None)
        snapshots = saved.checkpoint.snapshots if saved.checkpoint else {}
        processor = Processor(config, snapshots, batcher.in_history, saved.has_links)
        stack.enter_context(closing(processor))
        notifier = Notifier(observers, batcher, processor)
        notifier.configured()
        rebuild = Rebuild(processor, targets.state, notifier, stop)
        erasures = Erasures(targets, batcher)
        parts = DaemonParts(targets, batcher, processor, notifier, rebuild, erasures, stop)

        # 2. Bring the sequences, the state and the outputs to the same epoch. A standby stays here
        # until it takes over.
        published = Recovery(parts, saved, new_config).run()
        if published is None:
            return batcher.tally

        # 3. Prepare to commit the epochs that follow that one.
        commit = stack.enter_context(closing(Commit(parts, published.record, saved.undelivered)))
        notifier.restored(published, commit.receivers)
        loop = _Loop(parts, commit, new_config)
        if not stop.is_set():
            loop.resume(published)
        is_first_run = saved.checkpoint is None
        del saved, published  # they hold a copy of every pattern

        # 4. Read, mine and commit.
        if not stop.is_set():
            # The signal that stops this process may have ended its shards too.
            with stop_on_signals(stop), suppress(ShardLostError):
                loop.run()
        # A link gives the shards events for a second time, so they can't tell how many joined.
        if is_first_run and config.retention.group == "time" and not config.follows_links:
            batcher.tally.joined = processor.engine.sequences.events_joined
    return batcher.tally


@dataclass(slots=True)
class _Loop:
    """The order in which the stages of a recovered daemon are called."""

    parts: DaemonParts
    commit: Commit
    new_config: NewConfig
    # What the outputs held at the start. It is kept only until the first micro-batch.
    restored_view: SinkView | None = None

    def resume(self, published: SinkView) -> None:
        """Publish whatever new options, an erasure or lost input have changed since the stop."""
        batcher = self.parts.batcher
        if published.record or batcher.tally.events:
            self.restored_view = published
        if batcher.tally.events:
            self.parts.notifier.busy("the restored events to be mined")
            self.parts.erasures.take_requests()
            self._publish(batcher.take(final=False))
        elif batcher.source.partitioned:
            self.commit.position(batcher.take(final=False))

    def run(self) -> None:
        """Publish one micro-batch after another, until the source ends or `stop` is set."""
        parts, batcher = self.parts, self.parts.batcher
        final = False
        while not (final or parts.stop.is_set()):
            parts.notifier.turned()
            if reload(parts, self.new_config):
                self.commit.configure()
            parts.erasures.take_requests()
            batcher.read()
            if batcher.due():
                final = batcher.ended
                self._publish(batcher.take(final))
                parts.processor.explain_short_result(final)
                if batcher.is_live:
                    batcher.log_warnings()
        # A finite source's open micro-batch is dropped, so its epochs depend on its content alone.
        if batcher.is_live and not final:
            self._publish(batcher.take(final=batcher.ended))
        self.commit.finish()
        batcher.warnings.flush()

    def _publish(self, micro_batch: MicroBatch) -> None:
        """Mine and commit a micro-batch. If it makes no epoch, commit only its position."""
        parts, restored_view, self.restored_view = self.parts, self.restored_view, None
        batcher, processor = parts.batcher, parts.processor
        nothing_usable = batcher.ended and not (batcher.tally.events or micro_batch.erased)
        if nothing_usable and (micro_batch.changed or not batcher.source.partitioned):
            self.commit.rejections(micro_batch)  # the caller reports the error
            return
        epoch = None
        with nullcontext() if parts.stop.is_set() else batcher.reading_ahead():
            if micro_batch.changed or restored_view:
                epoch = parts.rebuild.retrying(processor.epoch, micro_batch, restored_view)
            if micro_batch.caught_up:
                processor.deduplicator.forget_sent()
            if epoch:
                epoch = self.commit.epoch(micro_batch, epoch)
            else:
                self.commit.position(micro_batch)
        if epoch:
            parts.notifier.committed(epoch, self.commit.receivers)
        parts.erasures.finish()
