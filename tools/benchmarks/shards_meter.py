"""The daemon on a file, with clocks around its shards. Actors import the functions from here."""

from __future__ import annotations

import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event

import psutil
from rnpstream.engine.warm_up import warm_up_shards

from rnpstream.cli.endpoints import Endpoints
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.observers import Observer
from rnpstream.daemon.run import run_daemon
from rnpstream.engine.shard import OpenShards, ask_all
from rnpstream.kafka.options import KafkaOptions


def nothing(shard):
    pass


def resident(shard):
    """The bytes of the shard's process, less the pages that it shares with the object store."""
    return psutil.Process().memory_full_info().uss


def clocked(shard, function, *arguments):
    began = time.process_time()
    return function(shard, *arguments), time.process_time() - began


@dataclass
class Metered(Observer):
    """What one run cost, less starting Ray and loading the kernels of mining and routing."""

    open_shards: OpenShards
    seconds: float = 0
    waited: float = 0  # in calls to the shards
    shard_cpu: float = 0  # of all shards together
    rounds: int = 0
    epochs: int = 0
    stages: Counter = field(default_factory=Counter)
    held: list = field(default_factory=list)  # at the end, in each shard
    idle_bytes: int = 0  # of a shard's process, before the run
    grown_bytes: list = field(default_factory=list)  # of each
    output: bytes = b""

    def run(self, source: Path, config: DaemonConfig) -> Metered:
        """With a state and an output file."""
        shards = self.open_shards(config.retention)
        warm_up_shards(shards, config.mining.limits)
        before = ask_all(shards, resident)
        self._call, shards.call = shards.call, self._timed_call
        close, shards.close = shards.close, lambda: None
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            output = folder / "out"
            ends = Endpoints([str(source)], [str(output)], None, folder, False, KafkaOptions())
            opened = stack.enter_context(closing(ends.open_source(config, Event())))
            targets, began = ends.open_targets(stack), time.perf_counter()
            run_daemon(opened, replace(config, shards=lambda _: shards), targets, [self])
            self.seconds, self.output = time.perf_counter() - began, output.read_bytes()
        after = self._call(resident, [()] * len(shards))
        self.idle_bytes = max(before)
        self.grown_bytes = [now - then for now, then in zip(after, before, strict=True)]
        close()
        return self

    def committed(self, epoch):
        self.epochs += 1
        self.stages.update(epoch.seconds)
        self.held = epoch.outcome.shards

    @property
    def routing(self) -> float:
        """The coordinator's own seconds in mining: numbering items, routing, and adding up."""
        return float(self.stages["mine"] - self.waited)

    def _timed_call(self, function, arguments):
        began = time.perf_counter()
        wrapped = {id(own): (function, *own) for own in arguments}  # the same stay the same
        answers = self._call(clocked, [wrapped[id(own)] for own in arguments])
        self.waited += time.perf_counter() - began
        self.shard_cpu += sum(seconds for _, seconds in answers)
        self.rounds += 1
        return [answer for answer, _ in answers]
