"""The library and the file commands give the same results with only what Windows has.

Run as a script, this file does all the jobs in one process, and saves what each gave.
"""

import json
import os
import subprocess
import sys
import threading
import time
import traceback
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.command import ROOT, environment
from tests.support.like_windows import imitate_windows

pytestmark = pytest.mark.slow

FILES = ["a.csv", "a.jsonl", "a.csv.gz", "a.zip", "a.parquet", "a.xlsx"]
INPUTS = [*FILES, "| a.csv", "| a.zip", "| a.parquet", "< a.csv", "< a.zip"]  # as in a shell
PATTERN, SIDE = "[tea][café]", "kind=new"
COMMANDS = {
    "mine": ["--minsup", "20"],
    "inspect": [],
    "highlights": [],
    "compare": ["--by", SIDE, "--minsup", "20"],
    "due": [PATTERN],
    "explain": [PATTERN],
    "features": ["--minsup", "20"],
    "report": ["--output", "-"],
    "run": ["--minsup", "20", "--interval", "1h"],
}
FUNCTIONS = {
    "mine": lambda library, path: library.mine(path, minsup=20),
    "highlights": lambda library, path: library.highlights(path),
    "compare": lambda library, path: library.compare(path, by=SIDE, minsup=20),
    "due": lambda library, path: library.due(PATTERN, path),
    "explain": lambda library, path: library.explain(PATTERN, path),
    "report": lambda library, path: library.report(path),
}
JOBS = [
    *(f"rnpstream {name}" for name in COMMANDS),
    *(f"rnpstream.{name}" for name in FUNCTIONS),
    "FileSource",
]


def write_inputs(folder):
    import pyarrow as pa
    from pyarrow.parquet import write_table

    from tests.support.packing import PACKS, workbook, zipped

    names = ["user", "time", "item", "kind"]
    rows = [
        [f"u{user}", f"2024-03-{day + 13} 10:00:00", item, "new" if user % 2 else "old"]
        for user in range(30)
        for day, item in enumerate(["tea", "café", "tea", "café", "tea", f"cake {user % 3}"])
    ]
    records = [dict(zip(names, row, strict=True)) for row in rows]
    text = "".join(",".join(row) + "\r\n" for row in [names, *rows]).encode()
    contents = {
        "a.csv": text,
        "a.jsonl": "".join(json.dumps(record) + "\n" for record in records).encode(),
        "a.csv.gz": PACKS["gzip"](text),
        "a.zip": zipped({"a.csv": text}),
        "a.xlsx": workbook(A=[names, *rows]),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    write_table(pa.Table.from_pylist(records), folder / "a.parquet")


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What each job gave on each input: on this system, and as on Windows."""
    write_inputs(folder := tmp_path_factory.mktemp("portability"))
    script = [sys.executable, "-X", "warn_default_encoding", "-P", __file__]
    found = []
    for system in "native", "windows":
        done = subprocess.run([*script, system], cwd=folder, env=environment(), capture_output=True)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        found.append(json.loads((folder / f"{system}.json").read_bytes()))
    return found


@pytest.mark.parametrize("job", JOBS)
def test_a_job_needs_nothing_that_windows_lacks(outcomes, job):
    native, windows = (each[job] for each in outcomes)
    for name, output in native.items():
        assert "tea" in output or "u29" in output, name
        assert "Traceback" not in output, output
        assert windows[name] == output, windows[name]


def test_the_imitation_hides_things_from_rnpstream_alone():
    script = """if True:
        import os, select, signal
        from tests.support.like_windows import imitate_windows
        imitate_windows()
        uses = ["os.pread", "from signal import SIGHUP", "import fcntl", "open(os.devnull).close()"]
        uses += ["select.select([os.pipe()[0]], [], [], 0)", "os.open('README.md', os.O_RDONLY)"]
        for use in uses:
            try:
                exec(use, globals() | {"__name__": "rnpstream.a"})
            except Exception:
                exec(use)
            else:
                raise SystemExit(use)
    """
    command = [sys.executable, "-X", "warn_default_encoding", "-c", script]
    subprocess.run(command, check=True, cwd=ROOT, env=environment())


@contextmanager
def replaced(standard, fd):
    """Put the descriptor in the place of a standard one, and close it afterwards."""
    saved = os.dup(standard)
    os.dup2(fd, standard)
    os.close(fd)
    try:
        yield
    finally:
        os.dup2(saved, standard)
        os.close(saved)


def pipe_of(path):
    def feed():
        with suppress(BrokenPipeError), open(writer, "wb") as pipe:
            pipe.write(Path(path).read_bytes())

    reader, writer = os.pipe()
    threading.Thread(target=feed).start()
    return reader


def run_command(name, path):
    from rnpstream.cli.main import main

    sys.argv[1:] = [name, *COMMANDS[name], path]
    out = os.open("out", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    with replaced(1, out), pytest.raises(SystemExit, match=r"^0$"):
        main()
    return Path("out").read_text(encoding="utf-8")


def read_live(path):
    """Read as `run` does, which takes a pipe as it comes."""
    from rnpstream.decoding.options import Reading
    from rnpstream.sources.files.source import FileSource
    from tests.support.reading import Outcome

    outcome = Outcome()
    with closing(FileSource([path], Reading())) as source:
        while not outcome.drain(source):
            time.sleep(0.01)
    return repr(outcome.events)


def output_of(job, path):
    import rnpstream

    if job.startswith("rnpstream "):
        return run_command(job.partition(" ")[2], path)
    if job.startswith("rnpstream."):
        result = FUNCTIONS[job.partition(".")[2]](rnpstream, path)
        return result if isinstance(result, str) else repr(list(result))
    return read_live(path)


def inputs_of(job):
    """A zip archive has its index at its end, so it can't be read as it comes."""
    is_live = job in ("FileSource", "rnpstream run")
    return [given for given in INPUTS if not (is_live and given == "| a.zip")]


def outcome_of(job, given):
    how, _, path = given.rpartition(" ")
    try:
        with replaced(0, pipe_of(path) if how == "|" else os.open(path, os.O_RDONLY)):
            return output_of(job, "-" if how else path)
    except (Exception, pytest.fail.Exception):
        return traceback.format_exc()


if __name__ == "__main__":
    system = sys.argv[1]
    if system == "windows":
        imitate_windows()
    results = {job: {given: outcome_of(job, given) for given in inputs_of(job)} for job in JOBS}
    Path(f"{system}.json").write_text(json.dumps(results), encoding="utf-8")
