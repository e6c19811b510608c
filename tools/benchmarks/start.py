"""How long the command takes to start, beside the least that any use of Numba takes."""

from __future__ import annotations

import statistics
import sys
import tempfile
from pathlib import Path

from tools.benchmarks.measuring import QUICK, RNPSTREAM, header, ran, row

_BARE = """
import numba, numpy

@numba.njit(cache=True)
def total(values):
    return values.sum()

total(numpy.arange(3))
"""


def main() -> None:
    imports = ran(sys.executable, "-X", "importtime", *RNPSTREAM[1:], "--help").stderr
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bare.py").write_text(_BARE)
        commands = (
            (*RNPSTREAM, "--help"),
            (sys.executable, Path(folder, "bare.py")),
            (*RNPSTREAM, "mine", "docs/examples/paper.txt", "--minsup", 6),
        )
        _, *warm = ([ran(*c).seconds for c in commands] for _ in range(2 if QUICK else 12))
    helping, bare, mining = map(statistics.median, zip(*warm, strict=True))
    header("`--help`", "It imports Numba", "Bare script", "`mine`", "Ratio")
    times = f"{bare:.2f} s", f"{mining:.2f} s", f"{mining / bare:.2f}×"
    row(f"{helping:.2f} s", "yes" if "numba" in imports else "no", *times)


if __name__ == "__main__":
    main()
