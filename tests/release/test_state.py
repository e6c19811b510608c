"""What a release stored, on disk and in Kafka, is carried on by today's code."""

import csv
import gzip
import json
import shutil
from collections import Counter
from itertools import chain
from pathlib import Path

import httpx
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.broker import unique
from tests.support.command import started
from tests.support.parts import missing
from tests.support.ports import free_port
from tests.support.receivers import web_server
from tests.support.releases import (
    ALERTING,
    TODAY,
    append_records,
    events_with_loops,
    orders,
    since_second_release,
    whole_batches,
)
from tests.support.waiting import PATIENCE, wait_for

ORDERED = "--group record --tie-break seq"
ERASING = "--erase-when plan=forgotten"
# No job has both matches and a window, where the second release's matches depended on --batch.
TRACKING = "--track [pay][error] --track [tea] --match-at 3"
JOBS = {
    "tie-breaks": f"--top 30 --max-skip 0 --window 5d {ORDERED}",
    "limits": "--best 12 --min-steps 2 --within 2d --min-gap 9s --window 5d --min-change 10%",
    "periods": "--top 30 --group 1d --timezone Asia/Tokyo --max-history 3",
    "tracking": f"--top 20 --max-gap 1m {TRACKING} {ERASING} {ORDERED}",
}
QUESTIONS = [
    "patterns",
    "patterns --best 3 --min-steps 2 --stats --output-format csv",
    "explain [sku1][sku2]",
    "due [error][pay]",
    "highlights",
    "compare --at 2025-03-05",
]


def parted(lines):
    """The alerts, and the other records."""
    records = [json.loads(line) for line in lines]
    return [r for r in records if r["type"] == "alert"], [
        r for r in records if r["type"] != "alert"
    ]


def test_a_state_with_a_firing_alert_opens_and_goes_on(release, tmp_path):
    def add(start, end):
        with open(tmp_path / "in.jsonl", "a") as file:
            print(*events_with_loops(start, end), sep="\n", file=file)

    def run(version, state):
        output = version.rnpstream("run", "in.jsonl", *ALERTING, "--state", state, cwd=tmp_path)
        return parted(output.splitlines())

    add(0, 49)
    [fired], _ = run(release, "state")
    assert fired["status"] == "firing"
    for line in ["patterns"], ["explain", "[g][e][k]"]:
        released = release.rnpstream(*line, "--state", "state", cwd=tmp_path)
        assert released
        assert TODAY.rnpstream(*line, "--state", "state", cwd=tmp_path) == released

    add(49, 62)
    shutil.copytree(tmp_path / "state", tmp_path / "copy")
    _, expected = run(release, "copy")
    alerts, others = run(TODAY, "state")
    assert expected
    assert others == expected
    assert [alert["status"] for alert in alerts if alert["id"] == fired["id"]][-1:] == ["resolved"]


@pytest.mark.parametrize("keeping_state", [True, False], ids=["with state", "from offsets alone"])
def test_a_consumer_group_goes_on(release, broker, tmp_path, keeping_state):
    def published(successor):
        topic, output, group = broker.topic(), unique("out"), unique("group")
        line = ["run", broker.url(topic), "--output", broker.url(output), "--group-id", group]
        line += ["--top", 20, "--window", "8h", "--batch", 500, "--interval", "1h", "--until-end"]
        line += ["--state", group] if keeping_state else []
        for version, hours in (release, (0, 12)), (successor, (12, 18)):
            broker.produce(topic, events_with_loops(*hours))
            version.rnpstream(*line, cwd=tmp_path)
        return [(record.key, record.value) for record in broker.read(output)]

    released = published(release)
    assert json.loads(released[-1][1])["records"] == len(events_with_loops(0, 18))
    assert published(TODAY) == released


def comparable(lines):
    """The records, less what may be corrected: an alert's words, and a match's support and place.

    The second release gave a match the support at the end of its epoch, which depends on --batch.
    """
    records = [json.loads(line) for line in lines]
    matches = [
        (r["epoch"], r["id"], r["pattern"], r["user"]) for r in records if r["type"] == "match"
    ]
    others = [r for r in records if r["type"] != "match"]
    return [{**r, "summary": None, "command": None} for r in others] + sorted(matches)


def assert_both_go_on_alike(release, folder, go_on):
    """Call `go_on(version)` for the release and for today's code, each on `folder` as it is now.

    They take turns in one place, since a state knows its files by their paths. Return the result.
    """
    before = folder.with_name(f"{folder.name}-before")
    shutil.copytree(folder, before)
    released = go_on(release)
    shutil.rmtree(folder)
    before.rename(folder)
    assert go_on(TODAY) == released
    return released


class Job:
    """A daemon on files, with its state and all that it writes in `folder`."""

    def __init__(self, root, options, source="in.jsonl"):
        self.root, self.folder = root, root / "job"
        self.folder.mkdir()
        self.line = ["run", source, "--state", "job/state", "--batch", 100, *options.split()]
        self.sinks = {"--output": "job/output", "--dead-letter": "job/letters"}
        if "--track" in options:
            self.sinks["--matches"] = "job/matches"

    def add(self, first_day, last_day):
        append_records(self.root / "in.jsonl", orders(first_day, last_day))

    def run(self, version):
        """Run to the end of the input, and return all that each of the sinks then holds."""
        self.attempt(version)
        files = {flag: self.root / name for flag, name in self.sinks.items()}
        return {flag: comparable(file.read_bytes().splitlines()) for flag, file in files.items()}

    def attempt(self, version, sinks=None, status=0):
        words = chain(*(self.sinks | (sinks or {})).items())
        version.rnpstream(*self.line, *words, cwd=self.root, status=status)

    def ask(self, version, line):
        return version.rnpstream(*line.split(), "--state", "job/state", cwd=self.root)


@since_second_release
@pytest.mark.parametrize("options", JOBS.values(), ids=JOBS)
def test_a_job_goes_on_as_it_would_have(release, tmp_path, options):
    job, records = Job(tmp_path, options), orders(1, 12)
    # The stop parts two records of one second, so the stored tie-break must order them.
    stop = next(at for at, record in enumerate(records) if at > 900 and record.get("seq") == 0)
    append_records(tmp_path / "in.jsonl", records[:stop])
    before = job.run(release)
    append_records(tmp_path / "in.jsonl", records[stop:])
    after = assert_both_go_on_alike(release, job.folder, job.run)
    assert all(0 < len(before[flag]) < len(after[flag]) for flag in job.sinks)


@since_second_release
def test_a_state_and_its_backup_give_the_same_answers(release, tmp_path):
    job = Job(tmp_path, f"--top 40 --max-gap 2d --window 6d {ORDERED}")
    job.add(1, 8)
    job.run(release)
    released = [job.ask(release, line) for line in QUESTIONS]
    assert all(released[:-1])
    assert [job.ask(TODAY, line) for line in QUESTIONS] == released

    job.add(9, 12)

    def restore_and_run(version):
        job.ask(version, "backup job/backup")
        shutil.rmtree(job.folder / "state")
        (job.folder / "backup").rename(job.folder / "state")
        return job.run(version)

    assert_both_go_on_alike(release, job.folder, restore_and_run)


@since_second_release
def test_an_erasure_that_is_yet_to_be_published_is_published(release, tmp_path):
    job = Job(tmp_path, JOBS["tracking"])
    job.add(1, 6)
    before = job.run(release)
    job.ask(release, "erase u30 u45")

    def erase_more_and_run(version):
        published = job.run(version)
        job.ask(version, "erase u60")
        return published, job.run(version), job.ask(version, "explain [pay]")

    first, second, users = assert_both_go_on_alike(release, job.folder, erase_more_and_run)
    assert len(before["--output"]) < len(first["--output"]) < len(second["--output"])
    assert b'"u75"' in users
    assert not [user for user in (b'"u30"', b'"u45"', b'"u60"') if user in users]


@since_second_release
@pytest.mark.parametrize("full", ["--dead-letter", "--output"])
def test_an_epoch_that_was_saved_but_not_sent_is_sent(release, tmp_path, full):
    if not Path("/dev/full").exists():
        missing("this system has no /dev/full")
    job = Job(tmp_path, JOBS["tracking"] + " --batch 1000")
    job.add(1, 4)
    before = job.run(release)
    job.add(5, 8)
    job.attempt(release, {full: "/dev/full"}, status=1)
    assert comparable((job.folder / "output").read_bytes().splitlines()) == before["--output"]
    job.add(9, 12)
    after = assert_both_go_on_alike(release, job.folder, job.run)
    # Had the epoch not been saved, the last two parts of the input would have made one epoch.
    read = [record["records"] for record in after["--output"] if record["type"] == "epoch"]
    assert read == [len(orders(1, day)) for day in (4, 8, 12)]


@since_second_release
def test_files_of_each_format_are_not_read_again(release, tmp_path):
    def rows(day):
        records = [record for record in orders(day, day) if "items" in record]
        return [{"user": r["user"], "time": r["time"], "item": r["items"][0]} for r in records]

    def add_csv(day):
        with open(inputs / "e.csv", "a", newline="") as file:
            writer = csv.DictWriter(file, ["user", "time", "item"])
            if not file.tell():
                writer.writeheader()
            writer.writerows(rows(day))

    inputs, book = tmp_path / "in", openpyxl.Workbook()
    inputs.mkdir()
    pq.write_table(pa.Table.from_pylist(rows(1)), inputs / "a.parquet")
    (inputs / "b.json").write_text(json.dumps(rows(2)))
    (inputs / "c.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, rows(3))).encode()))
    for row in ["user", "time", "item"], *map(dict.values, rows(4)):
        book.active.append(list(row))
    book.save(inputs / "d.xlsx")
    add_csv(5)
    job = Job(tmp_path, "--top 20", source="in")
    job.run(release)
    add_csv(6)
    pq.write_table(pa.Table.from_pylist(rows(7)), inputs / "f.parquet")
    after = assert_both_go_on_alike(release, job.folder, job.run)
    assert after["--output"][-1]["records"] == sum(len(rows(day)) for day in range(1, 8))


@since_second_release
def test_alerts_go_on_as_they_would_have(release, tmp_path):
    """One alert is firing at the stop, and another is judged against the stored baseline."""
    job = Job(tmp_path, " ".join(map(str, ALERTING)))
    append_records(tmp_path / "in.jsonl", map(json.loads, events_with_loops(0, 49)))
    job.run(release)
    job.ask(release, "erase u441 u442")
    append_records(tmp_path / "in.jsonl", map(json.loads, events_with_loops(49, 66)))
    after = assert_both_go_on_alike(release, job.folder, job.run)
    statuses = [record["status"] for record in after["--output"] if record["type"] == "alert"]
    assert statuses == ["firing", "resolved", "firing"]


@since_second_release
def test_what_webhooks_had_yet_to_get_is_posted(release, tmp_path):
    events = whole_batches(events_with_loops(0, 49))
    append_records(tmp_path / "in.jsonl", map(json.loads, events))
    job = Job(tmp_path, " ".join(map(str, ALERTING)) + " --track [g][e][k] --match-at 3")
    output = job.folder / "output"

    def sinks(server):
        return {"--output": output, "--matches": server.url, "--webhook": server.url}

    def follow(version, server, until):
        version.warmed()
        address = f"127.0.0.1:{free_port()}"
        line = [*job.line, "--follow", "--interval", "1h", "--listen", address]
        line += chain(*sinks(server).items())
        log = tmp_path / "stderr"
        with (
            open(log, "w") as stderr,
            started(*line, env=version.variables, cwd=tmp_path, stderr=stderr) as daemon,
        ):
            wait_for(lambda: daemon.poll() is not None or "Traceback" in log.read_text() or until())
            assert "Traceback" not in log.read_text(), log.read_text()
            # Receivers are served during the start, where a signal is no orderly stop yet.
            wait_for(lambda: httpx.get(f"http://{address}/readyz", timeout=PATIENCE).is_success)
            daemon.terminate()
            assert daemon.wait(PATIENCE) == 0, log.read_text()

    def posted(version):
        identity = "type", "epoch", "id", "user", "status"
        with web_server() as up:
            # A run to the end waits for all of its matches, but only briefly for its alerts.
            follow(version, up, lambda: any(body["type"] == "alert" for body in up.bodies))
            job.attempt(version, sinks(up))
            return {tuple(map(body.get, identity)) for body in up.bodies}

    with web_server(*[503] * 10_000) as down:
        follow(release, down, lambda: f'"records":{len(events)},' in output.read_text())
    bodies = assert_both_go_on_alike(release, job.folder, posted)
    assert {kind for kind, *_ in bodies} == {"alert", "match"}


@since_second_release
@pytest.mark.parametrize("keeping_state", [True, False], ids=["with state", "from offsets alone"])
def test_a_group_with_matches_and_dead_letters_goes_on(release, broker, tmp_path, keeping_state):
    def published(successor):
        topic, group = broker.topic(), unique("group")
        sinks = {flag: unique("out") for flag in ("--output", "--matches", "--dead-letter")}
        line = ["run", broker.url(topic), "--group-id", group, *JOBS["tracking"].split()]
        line += ["--batch", 500, "--interval", "1h", "--until-end"]
        line += [word for flag, name in sinks.items() for word in (flag, broker.url(name))]
        line += ["--state", group] if keeping_state else []
        for version, days in (release, (1, 6)), (successor, (7, 12)):
            broker.produce(topic, orders(*days))
            version.rnpstream(*line, cwd=tmp_path)
        found = {flag: broker.read(name) for flag, name in sinks.items()}
        values = [record.value for record in chain(*found.values()) if record.value]
        values = [value.replace(topic.encode(), b"") for value in values]  # in a dead letter
        return comparable(values), {flag: Counter(r.key for r in rs) for flag, rs in found.items()}

    released = published(release)
    assert all(released[1].values())
    assert published(TODAY) == released
