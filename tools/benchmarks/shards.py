"""Shards on a local Ray cluster: what they gain, what they cost, and a model fitted to that.

It prints the table of shards.md. All runs of a stream write the same bytes.
"""

from __future__ import annotations

import json
import math
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls

from rnpstream.cluster.connection import Cluster
from rnpstream.cluster.options import LOCAL, Sharding
from rnpstream.daemon.config import DaemonConfig
from rnpstream.engine.shard import LocalShards, ask_all
from rnpstream.mining import parallel
from rnpstream.model.options import Mining, Retention
from rnpstream.util.times import SECOND
from tests.support.releases import RELEASES, TODAY, Version, installed
from tools.benchmarks.measuring import QUICK, header, row, second_core, timed
from tools.benchmarks.shards_meter import Metered, nothing
from tools.benchmarks.streams import START, write_zipf

SCALE = 10 if QUICK else 1
HISTORY = 20  # events a user, in both streams and in the projection

# Mining-heavy: a wide border, and a window that changes most sequences in every epoch.
HEAVY_EVENTS, HEAVY_USERS = 220_000 // SCALE, 8_000 // SCALE
HEAVY_WINDOW = Retention(window=HEAVY_USERS * HISTORY * SECOND, slide=SECOND)
HEAVY = DaemonConfig(
    mining=Mining(top=3000, max_length=5), retention=HEAVY_WINDOW, batch=10_000 // SCALE
)

# Light: many users, who only append, and few patterns.
LIGHT_EVENTS = 4_000_000 // SCALE
LIGHT = DaemonConfig(
    mining=Mining(top=100, max_length=3), retention=Retention(), batch=100_000 // SCALE
)

USERS, RATE, SHARD_BYTES = 100_000_000, 1_000_000, 4e9  # what is projected, at an epoch a second


# Runs a command, and prints its CPU seconds: apart from the threads that parse blocks, and on them.
_CLOCKED = """
import contextlib, threading, time
from rnpstream.cli.main import main

with contextlib.suppress(SystemExit):
    main()
readers = [each.ident for each in threading.enumerate() if each.name.startswith("rnpstream-read")]
parsing = sum(time.clock_gettime(time.pthread_getcpuclockid(each)) for each in readers)
print(time.process_time() - parsing, parsing)
"""


class OnRay(NamedTuple):
    start: float  # seconds
    round_cpu: float  # the coordinator's seconds, for a call that does nothing
    light: Metered
    heavy: Metered | None


def write_heavy(path: Path) -> Path:
    """Two of 100 items an event. None stands out much, so many patterns are nearly frequent."""
    random, weights = np.random.default_rng(0), np.arange(1, 101) ** -0.5
    users = random.integers(HEAVY_USERS, size=HEAVY_EVENTS).tolist()
    baskets = random.choice(100, (HEAVY_EVENTS, 2), p=weights / weights.sum()).tolist()
    with path.open("w") as file:
        for second, (user, items) in enumerate(zip(users, baskets, strict=True), START):
            record = {"user": f"u{user}", "time": second, "items": [f"i{item}" for item in items]}
            print(json.dumps(record), file=file)
    return path


def on_ray(shards: int, light: Path, heavy: Path | None) -> OnRay:
    with closing(Cluster(Sharding(address=LOCAL, shards=shards))) as cluster:
        start, empty = timed(lambda: cluster.open(Retention()))
        began, rounds = time.process_time(), 1000 // SCALE
        for _ in range(rounds):
            ask_all(empty, nothing)
        round_cpu = (time.process_time() - began) / rounds
        first = Metered(cluster.open).run(light, LIGHT)
        return OnRay(start, round_cpu, first, heavy and Metered(cluster.open).run(heavy, HEAVY))


def in_process(source: Path, config: DaemonConfig, threads: int) -> Metered:
    with patch.object(parallel, "threads", threads):
        return Metered(LocalShards).run(source, config)


def measured(what: str, value: str) -> None:
    row(what, value, "measured")


def print_gains(name: str, single: Metered, threaded: Metered, two: Metered) -> None:
    value = f"{single.seconds:.1f} s, {single.waited / single.seconds:.0%} of it in the shard"
    measured(f"{name}: 1 single-threaded shard, in process", value)
    for label, run in ("2 shards", two), (f"no shards, {parallel.threads} threads", threaded):
        measured(
            f"{name}: {label}", f"{run.seconds:.1f} s, {single.seconds / run.seconds:.2f}× as fast"
        )
    measured(f"{name}: waiting for those 2 shards", f"{two.waited / two.seconds:.0%} of the time")


def print_coordinator(light: Path, folder: Path) -> float:
    """Returns today's seconds for an event. A run on a tenth of the stream takes off the start."""
    start = write_zipf(folder / "start.jsonl", LIGHT_EVENTS // 10, LIGHT_EVENTS // HISTORY)
    options = "--top", LIGHT.mining.top, "--max-length", LIGHT.mining.max_length
    options += "--batch", LIGHT.batch, "--shards", 2, "--ray", LOCAL, "--listen", "off"

    def seconds(version: Version, source: Path) -> np.ndarray:
        with tempfile.TemporaryDirectory() as state:
            given = "run", source, *options, "--state", state, "--output", Path(state, "out")
            return np.array(version.python("-c", _CLOCKED, *given, cwd=state).split(), float)

    costs = []
    for version in TODAY, installed([*RELEASES][-1]):
        _, short, long = (seconds(version, source) for source in (start, start, light))
        costs.append((long - short) / (LIGHT_EVENTS - LIGHT_EVENTS // 10))
    (serial, parsing), released = costs[0], costs[1][0]
    measured("`c`: the coordinator's CPU time for an event", f"{serial * 1e6:.2f} µs")
    measured("`c` beside the newest release's", f"{serial / released:.2f}×")
    measured("Beside that, on the threads that parse blocks", f"{parsing * 1e6:.2f} µs")
    return float(serial)


def print_memory(process: Metered, one: Metered, four: Metered) -> None:
    whole = process.held[0].bytes
    share = max(held.bytes for held in four.held) / whole
    measured("Sequence memory: the largest of 4 shards", f"{share:.0%} of {whole / 1e6:.0f} MB")
    grown = one.grown_bytes[0]
    value = f"{max(four.grown_bytes) / grown:.0%} of {grown / 1e6:.0f} MB"
    measured("The same, by the growth of its process beside a lone actor's", value)


def print_model(runs: dict[int, OnRay], per_event: float) -> None:
    line = np.array([[shards, 1.0] for shards in runs])
    (per_shard, per_round), _ = nnls(line, [run.round_cpu for run in runs.values()])
    light = runs[4].light
    in_shards = light.shard_cpu / LIGHT_EVENTS
    held_bytes, rounds = sum(light.grown_bytes) / LIGHT_EVENTS, light.rounds / light.epochs
    measured("Starting Ray and 2 shards", f"{runs[2].start:.1f} s")
    measured("An empty shard's process", f"{light.idle_bytes / 1e6:.0f} MB")
    measured("`w`: a shard's CPU time for an event", f"{in_shards * 1e6:.2f} µs")
    measured("`m`: memory for an event held", f"{held_bytes:.0f} bytes")
    measured("`k`: rounds in an epoch", f"{rounds:.1f}")
    row("`r`: a round", f"{per_round * 1e3:.2f} ms", "fitted")
    row("`s`: each shard in a round", f"{per_shard * 1e3:.2f} ms", "fitted")

    memory = USERS * HISTORY * held_bytes
    shards = math.ceil(max(memory / SHARD_BYTES, RATE * in_shards))
    calls = rounds * (per_round + per_shard * shards)
    loads = {"the coordinator": RATE * per_event + calls, "the shards": RATE * in_shards / shards}
    most = (1 - calls) / (per_event + in_shards / shards)
    loading = USERS * HISTORY * runs[2].light.routing / LIGHT_EVENTS
    for what, value in {
        f"Memory for {USERS:,} users of {HISTORY} events": f"{memory / 1e9:.0f} GB",
        f"Shards of {SHARD_BYTES / 1e9:.0f} GB": shards,
        f"An epoch of {RATE:,} events": f"{sum(loads.values()):.2f} s: "
        + ", ".join(f"{who} {seconds:.2f}" for who, seconds in loads.items()),
        "The first bottleneck": max(loads, key=loads.get),
        "The most events a second, from a file with no window or alerts": f"{round(most, -4):,.0f}",
        "A rebuild, by routing alone": f"{loading / 60:.0f} minutes",
    }.items():
        row(what, value, "projected")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        heavy = write_heavy(Path(folder, "heavy.jsonl"))
        light = write_zipf(Path(folder, "light.jsonl"), LIGHT_EVENTS, LIGHT_EVENTS // HISTORY)
        lights = [in_process(light, LIGHT, threads) for threads in (1, parallel.threads)]
        heavies = [in_process(heavy, HEAVY, threads) for threads in (1, parallel.threads)]
        runs = {count: on_ray(count, light, heavy if count == 2 else None) for count in (1, 2, 4)}
        for same in [*heavies, runs[2].heavy], [*lights, *(run.light for run in runs.values())]:
            if len({run.output for run in same}) > 1:
                raise SystemExit("the shards have changed the output")

        header("What", "Value", "Kind")
        print_memory(lights[0], runs[1].light, runs[4].light)
        print_gains("Heavy stream", *heavies, runs[2].heavy)
        print_gains("Light stream", *lights, runs[2].light)
        measured("Light stream: 4 shards", f"{runs[4].light.seconds:.1f} s")
        measured("Two threads on work that splits perfectly", f"{second_core():.2f}× as fast")
        print_model(runs, print_coordinator(light, Path(folder)))


if __name__ == "__main__":
    main()
