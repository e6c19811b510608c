"""What the benchmarks share: clocks, peak memory, the real data and table rows."""

from __future__ import annotations

import hashlib
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")

QUICK = "--quick" in sys.argv  # small inputs, to check that a benchmark works
RNPSTREAM = (sys.executable, "-m", "rnpstream")
RETAIL = ("--user", "CustomerID", "--time", "InvoiceDate", "--item", "StockCode")

# A child's peak starts from its parent's size, so the command is started by a small go-between.
_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[2:])
seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
open(sys.argv[1], "w").write(f"{seconds} {usage.ru_maxrss} {status}")
"""


class Ran(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory
    stderr: str


def timed(call: Callable[[], Result], times: int = 1) -> tuple[float, Result]:
    """The median wall time of some calls, and the last one's result."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[times // 2], result


def ran(*command: object, stdout: Path | str = os.devnull, status: int = 0) -> Ran:
    """Run a command to its end, which must be with this exit status."""
    with tempfile.NamedTemporaryFile("r") as report, open(stdout, "wb") as output:
        between = [sys.executable, "-S", "-c", _GO_BETWEEN, report.name, *map(str, command)]
        stderr = subprocess.run(between, stdout=output, stderr=subprocess.PIPE, text=True).stderr
        seconds, peak, ended = map(float, report.read().split())
    if ended != status:
        raise SystemExit(f"{command[:5]} ended with status {ended:.0f}:\n{stderr}")
    return Ran(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), stderr)


def second_core() -> float:
    """The gain of two threads on work that splits perfectly. A shared host gives well under 2."""

    def hash_for_a_while() -> None:
        hashlib.pbkdf2_hmac("sha256", b"", b"", 100_000)

    def both() -> None:
        other = pool.submit(hash_for_a_while)
        hash_for_a_while()
        other.result()

    with ThreadPoolExecutor(1) as pool:
        return statistics.median(2 * timed(hash_for_a_while)[0] / timed(both)[0] for _ in range(31))


def data() -> Path:
    """The folder of real inputs. Without it, the benchmark ends here."""
    if not os.environ.get("RNPSTREAM_DATA"):
        print("The rest is skipped: RNPSTREAM_DATA does not name the folder of real data.")
        raise SystemExit
    return Path(os.environ["RNPSTREAM_DATA"])


def retail_files() -> list[Path]:
    return sorted((data() / "online-retail").glob("*.csv"))


def installed(requirement: str) -> Path:
    """A folder with another program's package in it, which is installed once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "rnpstream-benchmarks" / requirement
    if not folder.exists():
        pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"
        ran(*pip, "--target", folder, requirement)
    return folder


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def main() -> None:
    """Describe the machine, and compile the kernels so that no benchmark pays for that."""
    from rnpstream.daemon.warm_up import warm_up_daemon

    warm_up_daemon()
    about = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = re.search(r"model name\s*: (.*)", about)
    vectors = next((name for name in ("avx512bw", "avx2", "asimd") if name in about), "unknown")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "pyarrow"))
    print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {vectors} vectors")
    print(f"Python {platform.python_version()}, {libraries}")


if __name__ == "__main__":
    main()
