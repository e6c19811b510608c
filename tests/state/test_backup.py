"""`rnpstream backup`."""

import sqlite3
from contextlib import closing

import pytest

from rnpstream.state.database import FILE_NAME, StateError
from rnpstream.state.reader import back_up
from tests.support.command import rnpstream
from tests.support.daemon import assert_whole, config, read, run, running, shop, write

EVENTS = shop(400)


def test_each_copy_of_a_busy_daemon_goes_on_to_the_exact_set(tmp_path):
    source, state, window = write(tmp_path / "in", EVENTS), tmp_path / "state", config(window=60)
    copies = [tmp_path / f"backups/{n}" for n in range(3)]
    with running(source, config(window=60, batch=2), state=state, follow=True) as daemon:
        daemon.until_read(2)
        for copy in copies:
            back_up(state, copy)
    for copy in copies:
        assert [path.name for path in copy.iterdir()] == [FILE_NAME]
        run(source, window, copy.with_suffix(".out"), state=copy)
        assert_whole(read(copy.with_suffix(".out")), EVENTS, window)


def test_the_command_keeps_the_copy_private_and_overwrites_no_state(tmp_path):
    state, copy = tmp_path / "state", tmp_path / "it's a copy"
    run(write(tmp_path / "in", EVENTS), config(minsup=60), state=state)
    said = rnpstream("backup", "--state", state, copy).stderr
    assert "epoch 20, with 400 stored events" in said
    assert (copy.stat().st_mode & 0o777, (copy / FILE_NAME).stat().st_mode & 0o777) == (
        0o700,
        0o600,
    )
    printed = [rnpstream("patterns", "--state", folder).stdout for folder in (state, copy)]
    assert printed[0] == printed[1] != ""
    for taken in state, copy:
        assert "holds a state" in rnpstream("backup", "--state", state, taken, status=2).stderr
    assert "no state" in rnpstream("backup", "--state", "none", tmp_path / "new", status=2).stderr
    assert not (tmp_path / "new").exists()


def test_a_damaged_state_gives_no_backup(tmp_path):
    state = tmp_path / "state"
    run(write(tmp_path / "in", EVENTS[:60]), config(), state=state)
    with closing(sqlite3.connect(state / FILE_NAME)) as database, database:
        database.execute("UPDATE events SET data = zeroblob(50) WHERE id = 2")
    with pytest.raises(StateError, match="damaged"):
        back_up(state, tmp_path / "copy")
    assert not list((tmp_path / "copy").iterdir())
