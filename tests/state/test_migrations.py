"""Each folder of formats/ holds a run that was stopped, with a state in the format of its name."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from rnpstream.daemon.parts import Step
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Retention
from rnpstream.model.records import lines_of
from rnpstream.state import migrations
from rnpstream.state.database import FILE_NAME, FORMAT, format_of
from rnpstream.state.encoding import sealed, unsealed
from rnpstream.state.reader import back_up, read_state
from rnpstream.state.store import StateStore
from rnpstream.util.times import SECOND
from tests.support.daemon import CrashError, assert_whole, config, crash_at, epochs, read, run

STATE = Path("state")
FORMATS = range(1, FORMAT + 1)
# The options of the runs from format 2 on. Each was stopped with an epoch and its matches unsent,
# and a record held.
TIE_BREAKS = replace(
    config(reading=Reading(group="record", tie_break="n"), track=((("b",),), (("d",),))),
    mining=Mining(minsup=3, max_length=3, limits=Limits(max_skip=1)),
    retention=Retention(group="record", window=30 * SECOND),
)


@pytest.fixture
def open_folder(tmp_path, monkeypatch):
    def copy(number):
        shutil.copytree(Path(__file__).parent / f"formats/{number}", tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        assert str(number).startswith(str(stored_format()))

    return copy


def connected():
    return closing(sqlite3.connect(STATE / FILE_NAME))


def stored_format():
    with connected() as database:
        return format_of(database)


def content(folder=STATE):
    with read_state(folder) as reader:
        reader.check_all()
        events = Events.concat(reader.events())
        extras = {name: list(column) for name, column in events.extras.items()}
        columns = list(events.users), list(events.times), list(events.items), extras
        return reader.checkpoint, reader.outbox, reader.sent, reader.patterns(), columns


def test_format_1_resumes(open_folder):
    """It was stopped with an epoch unsent and a record held."""
    open_folder(1)
    events = read(Path("in.jsonl"))
    [wrong_date] = [e for e in events if e["items"] == ["wild"]]
    events.remove(wrong_date)
    run("in.jsonl", config(window=30), "out.jsonl", state=STATE, dead_letter="dead.jsonl")
    records = read(Path("out.jsonl"))
    assert [e["records"] for e in epochs(records)] == [20, 40, 60]
    assert_whole(records, events, config(window=30))
    assert [json.loads(letter["record"]) for letter in read(Path("dead.jsonl"))] == [wrong_date]
    assert stored_format() == FORMAT


@pytest.mark.parametrize("number", FORMATS[1:])
def test_later_formats_resume_as_if_the_run_had_not_stopped(open_folder, number):
    open_folder(number)
    checkpoint, outbox, sent, _, (users, _, _, extras) = content()
    [[held]] = checkpoint.progress.held.values()
    assert (bool(outbox.matches), sent, checkpoint.options.limits.max_skip) == (True, False, 1)
    assert (len(extras["tie_break"]), list(held.events.extras)) == (len(users), ["tie_break"])
    options = {"state": STATE, "matches": "matches.jsonl"}
    with pytest.raises(CrashError):  # its rows of events are then of two formats
        run("in.jsonl", TIE_BREAKS, "out.jsonl", **options, passed=crash_at(Step.SAVE, 3))
    run("in.jsonl", TIE_BREAKS, "out.jsonl", **options)
    run("in.jsonl", TIE_BREAKS, "unbroken.jsonl", matches="unbroken-matches.jsonl")
    assert read(Path("out.jsonl")) == read(Path("unbroken.jsonl"))
    later = [match for match in read(Path("unbroken-matches.jsonl")) if match["epoch"] > 2]
    assert Path("matches.jsonl").read_bytes().endswith(outbox.matches + lines_of(later))
    assert later


@pytest.mark.parametrize("number", FORMATS)
def test_a_reader_and_a_refused_start_leave_the_file_as_it_is(open_folder, number):
    open_folder(number)
    before = (STATE / FILE_NAME).read_bytes()
    back_up(STATE, Path("backup"))
    assert content(Path("backup")) == content()
    masked = config(window=30, reading=Reading(mask=True))
    with pytest.raises(UsageError, match=r"^--\S+ can't change"):
        run("in.jsonl", masked, "out.jsonl", state=STATE)
    assert (STATE / FILE_NAME).read_bytes() == before


@pytest.mark.parametrize("number", FORMATS)
def test_a_migration_changes_nothing_that_is_read(open_folder, number):
    open_folder(number)
    before = content()
    with closing(StateStore(STATE)) as store:
        store.scrub()  # any write migrates
    assert (stored_format(), content()) == (FORMAT, before)


def test_a_migration_that_is_cut_short_leaves_the_old_format(open_folder, monkeypatch):
    open_folder(2)
    before = content()
    monkeypatch.setattr(migrations, "LINKS_TABLE", "a statement that fails")
    with pytest.raises(Exception, match="syntax error"):
        run("in.jsonl", TIE_BREAKS, "out.jsonl", state=STATE)
    assert (stored_format(), content()) == (2, before)


def test_what_format_2_kept_for_alerts_and_matches_becomes_their_snapshots(open_folder):
    open_folder(2)
    alert = {"type": "alert", "epoch": 2, "id": "x", "status": "firing", "pattern": [["a"]]}
    alert |= {"related": [], "repeat_users": 9, "expected": 1.5, "summary": "Nine users."}
    with connected() as database, database:
        [data] = database.execute("SELECT data FROM facts WHERE name = 'checkpoint'").fetchone()
        old = unsealed("checkpoint", data, dict)
        old |= {"detector": {"since": 5}, "matched_after": 0, "owed_alerts": [alert]}
        database.execute("REPLACE INTO facts VALUES ('checkpoint', ?)", [sealed("checkpoint", old)])
    checkpoint, *_ = content()
    assert checkpoint.snapshots == {"alerts": {"since": 5}, "matches": {"sent_after": 0}}
    assert [(a.id, a.repeat_users) for a in checkpoint.undelivered_alerts] == [("x", 9)]
    assert checkpoint.progress.watermark == old["progress"]["clock"] is not None


IDS = config(window=300, batch=10, reading=Reading(event_id="id", anonymous_id="anon"))


def test_the_ids_and_links_of_format_3_are_still_known(open_folder):
    """It was stopped after the first epoch. Later records resend its events, and use its links."""
    open_folder("3-ids")
    tally = run("in.jsonl", IDS, "out.jsonl", state=STATE)
    run("in.jsonl", IDS, "unbroken.jsonl")
    assert read(Path("out.jsonl")) == read(Path("unbroken.jsonl"))
    assert (tally.skips["duplicate"], tally.links) == (3, 8)
