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

from rnpstream.util.times import HOUR, instant_text
from tests.support.alert_streams import browsing, looping
from tests.support.command import ROOT, environment
from tests.support.parts import missing

# The commit of each release. Add a line when one is made.
RELEASES = [
    "417721557896ec77e59531fceb986b8e5fbfd07d",
]


@dataclass(frozen=True)
class Version:
    """One version of the package, which is imported from the folder `home`."""

    home: Path

    @property
    def variables(self):
        return {"PYTHONPATH": str(self.home)}

    def python(self, *arguments, cwd):
        """The stdout of a Python that has this version. `cwd` must not hold another."""
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=environment(**self.variables),
            cwd=cwd,
        )
        assert done.returncode == 0, f"{self.home}: {done.stderr.decode()}"
        return done.stdout

    def rnpstream(self, *arguments, cwd):
        return self.python("-m", "rnpstream", *arguments, cwd=cwd)


TODAY = Version(ROOT)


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
    release = Version(home)
    found = release.python("-c", "import rnpstream; print(rnpstream.__file__)", cwd=cache)
    assert Path(found.decode().strip()).is_relative_to(home)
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
