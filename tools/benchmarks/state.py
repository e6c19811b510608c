"""What `--state` costs while events are read, and how soon a restart has them again."""

from __future__ import annotations

import filecmp
import tempfile
from pathlib import Path

from tools.benchmarks.ingest import EVENTS, OPTIONS
from tools.benchmarks.measuring import RNPSTREAM, header, ran, row
from tools.benchmarks.streams import write_zipf


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        events = write_zipf(folder / "events.jsonl", EVENTS, EVENTS // 10)
        run, state = (*RNPSTREAM, "run", events, *OPTIONS), folder / "state"
        plain = ran(*run, stdout=folder / "plain")
        durable = ran(*run, "--state", state, stdout=folder / "durable")
        # It loads and mines all events, finds nothing new to read or publish, and ends.
        restart = ran(*run, "--state", state, stdout=folder / "restart")
        assert filecmp.cmp(folder / "plain", folder / "durable", shallow=False)
        assert f"{EVENTS:,} stored events" in restart.stderr
        assert not (folder / "restart").read_bytes()
        size = sum(file.stat().st_size for file in state.iterdir())
    header(f"{EVENTS:,} events", "Time", "Peak", "Result")
    throughput, speed = plain.seconds / durable.seconds, plain.seconds / restart.seconds
    for what, done, result in [
        ("`run`", plain, f"{EVENTS / plain.seconds:,.0f} events/s"),
        (
            "`run --state`",
            durable,
            f"{throughput:.0%} of its throughput, {size / EVENTS:.0f} bytes an event",
        ),
        ("A restart", restart, f"{speed:.1f} times as fast as `run`"),
    ]:
        row(what, f"{done.seconds:.1f} s", f"{done.megabytes:.0f} MB", result)


if __name__ == "__main__":
    main()
