"""The releases whose users must not be broken, each installed from this repository's history."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random

import pytest

from rnpstream.util.times import HOUR, instant_text
from tests.support.alert_streams import browsing, looping
from tests.support.command import ROOT, WARM_UP, environment, fork_server
from tests.support.parts import missing

# The commit of each release, oldest first, and the statement that compiles its kernels.
# Add a line when a release is made.
RELEASES = {
    "417721557896ec77e59531fceb986b8e5fbfd07d": (
        "from rnpstream.engine.warm_up import warm_up; warm_up()"
    ),
    "7c2068cc20dc325937417fde52a92352e0c67d07": (
        "from rnpstream.daemon.warm_up import warm_up_daemon; warm_up_daemon()"
    ),
}
# For tests of what the first release did not have.
since_second_release = pytest.mark.parametrize(
    "release", list(RELEASES)[1:], indirect=True, ids=lambda commit: commit[:7]
)


@dataclass(frozen=True)
class Version:
    """One version of the package, which is imported from the folder `home`."""

    home: Path
    warm_up: str = ""

    @property
    def variables(self):
        return {"PYTHONPATH": str(self.home)}

    def python(self, *arguments, cwd):
        """The stdout of a new Python that has this version. `cwd` must not hold another."""
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=environment(**self.variables),
            cwd=cwd,
        )
        assert done.returncode == 0, f"{self.home}: {done.stderr.decode()}"
        return done.stdout

    def rnpstream(self, *arguments, cwd, status=0):
        """The stdout of a command, which must end with `status`."""
        line = list(map(str, arguments))
        done = self.warmed().run(line, b"", environment(**self.variables), cwd)
        assert done.returncode == status, f"{self.home}: {done.stderr.decode()}"
        return done.stdout

    def warmed(self):
        """The version's fork server, which compiles the kernels as it starts."""
        return fork_server(environment(**self.variables), self.warm_up)


TODAY = Version(ROOT, WARM_UP)


def installed(commit):
    """That release. It stays in the user's cache folder, so that its kernels compile only once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rnpstream-tests"
    home = cache / f"{commit}-{sys.implementation.cache_tag}"
    if not home.exists():
        if not shutil.which("git"):
            missing("installing a release needs git")
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            missing(f"the git history lacks release {commit:.7}: try `git fetch --unshallow`")
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            source, target = Path(folder, "source.tar"), Path(folder, "target")
            source.write_bytes(archive.stdout)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", target, source], check=True)
            with suppress(OSError):  # another test process was first
                target.rename(home)
    release = Version(home, RELEASES[commit])
    found = release.python("-c", "import rnpstream; print(rnpstream.__file__)", cwd=cache)
    assert Path(found.decode().strip()).is_relative_to(home)
    release.warmed()
    return release


def assert_kept(released, today):
    """Every fact about the release is still true. There may be new ones."""
    assert released
    lost = sorted(set(released) - set(today))
    assert not lost, "no longer true:\n" + "\n".join(lost)


def shape_of(value, path):
    """The keys of a JSON value at every depth, and the types that they hold, as facts."""
    yield f"{path} exists"
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from shape_of(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from shape_of(inner, f"{path}[]")
    elif value is not None:
        yield f"{path} is a {'number' if type(value) in (int, float) else type(value).__name__}"


ALERTING = ["--top", 50, "--window", "8h", "--alerts", "--baseline", "32h", "--batch", 500]


def events_with_loops(start, end):
    """The events of these hours. One loop is from hour 44 to 48, and another from 62 to 66."""
    rows = browsing(0, 66) + looping("g e k", 44, 48) + looping("m n o", 62, 66)
    return [
        json.dumps({"user": user, "time": instant_text(time), "items": items})
        for user, time, items in sorted(rows, key=lambda row: row[1])
        if start * HOUR <= time < end * HOUR
    ]


def whole_batches(events):
    """Fill the last epoch of `ALERTING` with records to skip, so that none is closed by time."""
    return events + ["{}"] * (-len(events) % 500)


def orders(first_day, last_day):
    """The records of a shop on these days of March 2025, from 1 to 12, in order of time.

    Each visit has two records in one second, which come in the opposite order to their `seq`.
    Some users loop through pay and error, some buy a basket, and some ask to be forgotten.
    """
    records = []
    for day in range(first_day, last_day + 1):
        random = Random(day)
        for visit, user in enumerate(random.sample(range(90), 40)):
            steps = [[f"sku{random.randrange(12)}"] for _ in range(3)]
            if user % 3 == 0:
                steps += [["pay"], ["error"]]
            if user % 5 == 0:
                steps.append(["tea", "oat milk"])
            steps[:2] = steps[1::-1]
            for at, items in enumerate(steps):
                clock = f"{8 + visit // 4:02}:{visit % 4 * 15:02}:{max(at, 1) * 9:02}"
                records.append(
                    {
                        "user": f"u{user}",
                        "time": f"2025-03-{day:02}T{clock}Z",
                        "seq": 1 - at if at < 2 else at,
                        "items": items,
                        "plan": "paid" if user % 3 == 0 else "free",
                    }
                )
        records.append({**records[-1], "time": "soon"})
        records.append({"user": f"u{day * 3}", "plan": "forgotten"})
    return records


def append_records(path, records):
    with open(path, "a") as file:
        print(*map(json.dumps, records), sep="\n", file=file)
