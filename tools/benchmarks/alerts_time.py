"""What `--alerts` adds to the time of `run`, on the real streams."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from rnpstream.daemon.warm_up import warm_up_alerts
from tools.benchmarks.alerts_streams import STREAMS, stream
from tools.benchmarks.measuring import QUICK, RNPSTREAM, header, ran, row


def main() -> None:
    warm_up_alerts()
    header("Stream", "Seconds of `run`", "With `--alerts`", "Ratio")
    for real in map(stream, ["helpdesk"] if QUICK else STREAMS):
        with tempfile.TemporaryDirectory() as folder:
            plain = [*RNPSTREAM, "run", *real.write(Path(folder))]
            lines = plain, [*plain, "--alerts", "--baseline", f"{real.baseline}s"]
            rounds = [[ran(*line).seconds for line in lines] for _ in range(1 if QUICK else 3)]
        without, with_alerts = np.median(rounds, axis=0)
        row(real.name, f"{without:.1f}", f"{with_alerts:.1f}", f"{with_alerts / without:.1f}")


if __name__ == "__main__":
    main()
