"""Files that change while they are followed, or while nothing reads them; and pipes."""

import gzip
import json
import os
import random
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.sources.files.source import FileSource
from tests.support.reading import Outcome, read, written
from tests.support.waiting import PATIENCE


def lines(items):
    return "".join(f'{{"user":"u","item":"{item}"}}\n' for item in items)


def append(path, text):
    with path.open("a", newline="") as file:
        file.write(text)


class Runs:
    """One source after another, each resuming where the last one stopped."""

    def __init__(self, stack):
        self._stack = stack
        self.source = None

    def start(self, *paths, follow=False, **options):
        source = FileSource(paths, Reading(), follow, **options)
        self._stack.enter_context(closing(source))
        if self.source is not None:
            source.seek(json.loads(json.dumps(self.source.position())))
        self.source = source
        return self

    def news(self, limit=None):
        outcome = Outcome()
        if limit:
            outcome.add(*self.source.read(limit, PATIENCE))
        else:
            self.ended = outcome.drain(self.source)
        return "".join(outcome.items) + "!" * len(outcome.rejected)


@pytest.fixture
def runs():
    with ExitStack() as stack:
        yield Runs(stack)


@pytest.fixture
def log(tmp_path):
    return written(tmp_path / "app.log", lines("ab"))


def test_files_that_have_grown_go_on_and_new_ones_are_read(runs, log):
    second = written(log.with_name("second"), lines("c"))
    assert runs.start(log, second).news() == "abc"
    assert runs.start(log, second).news() == ""
    append(log, lines("d"))
    append(second, lines("e"))
    assert runs.start(log, second, written(log.with_name("third"), lines("ab"))).news() == "deab"


def test_a_file_that_is_left_out_of_one_run_is_not_read_twice(runs, log):
    other = written(log.with_name("other"), lines("c"))
    assert [runs.start(*paths).news() for paths in ([log], [other], [log, other])] == [
        "ab",
        "c",
        "",
    ]


def test_a_file_that_is_named_twice_is_read_twice(runs, log):
    assert runs.start(log, log).news(limit=2) + runs.news(limit=1) == "aba"
    assert runs.start(log, log).news() == "b"


def test_a_moved_file_goes_on(runs, log):
    assert runs.start(log).news(limit=1) == "a"
    assert runs.start(log.rename(log.with_name("elsewhere"))).news() == "b"


@pytest.mark.parametrize("items", ["x", "xy", "xyz"])
def test_a_replaced_file_is_read_from_its_start(runs, log, items, caplog):
    runs.start(log).news()
    assert runs.start(written(log.with_name("new"), lines(items)).rename(log)).news() == items
    assert "was replaced" in caplog.text


@pytest.mark.parametrize("items", ["acd", "bcd", "xbcd", "xabcd", "abxcd", "a"])
@pytest.mark.parametrize("backup", [False, True])
def test_an_edited_file_stops_the_run_until_the_flag_is_given(runs, log, items, backup):
    runs.start(written(log, lines("abcd"))).news()
    if backup:
        shutil.copy(log, log.with_name("app.log.bak"))
    written(log, lines(items))
    for _ in range(2):
        with pytest.raises(UsageError, match=r"app.log was edited.*--reread-edited"):
            runs.start(log).news()
    assert runs.start(log, reread_edited=True).news() == items
    assert runs.start(log).news() == ""


def test_an_edit_is_refused_at_every_start_though_an_offset_was_saved_before_it_showed(runs, log):
    runs.start(written(log, "user,item\n,x\n,x\nu,a\nv,b\nw,c\n")).news()
    assert runs.start(written(log, "user,item\n,x\n,x\nu,a\nv,b\n")).news(limit=1) == ""
    for _ in range(2):
        with pytest.raises(UsageError, match="was edited"):
            runs.start(log).news()


def test_a_file_that_is_edited_while_it_is_followed_stops_the_run(runs, log):
    runs.start(written(log, "user,item\nu,a\nv,b\nw,c\n"), follow=True).news()
    log.write_text("user,item\nu,a\nw,c\n")
    with pytest.raises(UsageError, match="was edited"):
        runs.news()


def test_a_new_file_may_share_a_header_a_banner_or_an_untimed_record(runs, log):
    runs.start(written(log, "user,item\nstarted\nu,a\nu,b\n")).news()
    assert runs.start(written(log, "user,item\nstarted\nu,b\nu,a\n")).news() == "ba!"


def test_an_offset_with_no_opening_gets_one_while_its_file_is_unchanged(log):
    with closing(FileSource([written(log, lines("abc"))], Reading())) as source:
        Outcome().drain(source)
        position = source.position()
    opening = position["files"][0].pop("opening")
    with closing(FileSource([log], Reading())) as source:
        source.seek(position)
        assert source.position()["files"][0]["opening"] == opening


def test_an_offset_with_no_opening_resumes_and_knows_an_edit_by_the_first_kib(log):
    with closing(FileSource([written(log, lines(range(99)))], Reading())) as source:
        Outcome().drain(source)
        position = source.position()
    del position["files"][0]["opening"], position["carried"]["month"]

    def resumed(items):
        with closing(FileSource([written(log, lines(items))], Reading())) as source:
            source.seek(position)
            (outcome := Outcome()).drain(source)
        return outcome.items

    assert resumed(range(100)) == ["99"]
    assert resumed("xy") == ["x", "y"]
    with pytest.raises(UsageError, match="was edited"):
        resumed(range(98))


def renamed(log):
    log.rename(log.with_name("app.log.1"))


def copied_and_truncated(log):
    shutil.copy(log, log.with_name("app.log-20240105"))
    log.write_text("")


def compressed(log):
    written(log.with_name("app.log.1.gz"), gzip.compress(log.read_bytes()))
    log.unlink()


ROTATIONS = [renamed, copied_and_truncated, compressed]


@pytest.mark.parametrize("rotate", ROTATIONS)
def test_a_rotation_between_runs_loses_nothing(runs, log, rotate):
    runs.start(log).news()
    append(log, lines("cd"))
    rotate(log)
    append(log, lines("ef"))
    assert [runs.start(log).news(limit=1) for _ in range(4)] == list("cdef")
    assert runs.start(log).news() == ""


def test_two_rotations_between_runs_lose_nothing(runs, log):
    runs.start(log).news(limit=1)
    for age, (name, items) in enumerate([("app.log.1", "cd"), ("app.log.3", "old")]):
        os.utime(written(log.with_name(name), lines(items)), (0, 300 - 200 * age))
    os.utime(log.rename(log.with_name("app.log.2")), (0, 200))
    append(log, lines("e"))
    assert [runs.start(log).news(limit=1) for _ in range(4)] == list("bcde")


def test_an_older_file_with_the_same_header_is_not_taken_for_a_rotated_one(runs, log):
    os.utime(written(log.with_name("app.log.2019"), "user,item\nu,old\n"), (0, 0))
    runs.start(written(log, "user,item\n"), follow=True).news()
    log.write_text("item,user\na,u\n")
    assert runs.news() == "a"


def test_rotated_files_that_are_listed_are_not_read_twice(runs, log):
    runs.start(log).news(limit=1)
    renamed(log)
    append(log, lines("c"))
    assert runs.start(log.with_name("app.log.1"), log).news() == "bc"


def test_following_waits_for_the_end_of_a_line(runs, log):
    assert runs.start(log, follow=True).news() == "ab"
    append(log, lines("c")[:10])
    assert (runs.news(), runs.ended, runs.source.live) == ("", False, True)
    runs.start(log, follow=True).news()
    append(log, lines("c")[10:])
    assert runs.news() == "c"


@pytest.mark.parametrize("rotate", ROTATIONS)
@pytest.mark.parametrize("items", ["x", "wxyz"])
def test_following_goes_through_a_rotation(runs, log, rotate, items):
    runs.start(log, follow=True).news()
    append(log, lines("c"))
    rotate(log)
    append(log, lines(items))
    assert runs.news() == "c" + items
    append(log, lines("d"))
    assert runs.news() == "d"


def test_following_stays_with_a_renamed_file_until_its_writer_moves_on(runs, log):
    runs.start(log, follow=True).news()
    renamed(log)
    assert runs.news() == ""
    log.touch()
    assert runs.news() == ""
    append(log.with_name("app.log.1"), lines("c") + '{"cut')
    assert runs.news() == "c"
    append(log, lines("xyz"))
    assert runs.news() == "xyz!"


def test_following_starts_again_after_a_truncation(runs, log):
    runs.start(log, follow=True).news()
    log.write_text("")
    assert runs.news() == ""
    append(log, lines("xy"))
    assert runs.news() == "xy"


def test_following_goes_on_when_a_longer_copy_takes_the_name(runs, log):
    runs.start(log, follow=True).news()
    written(log.with_name("new"), lines("abc")).rename(log)
    assert runs.news() == "c"


def test_following_a_csv_file_from_before_it_has_a_header(runs, log):
    runs.start(written(log, ""), follow=True)
    steps = ["Title\nuser,it", "em\r", '\nu,a\r\nu,"b', "\n", 'c"\r\n']
    assert [append(log, step) or runs.news() for step in steps] == ["", "", "a", "", "b\nc"]
    log.write_text("u,d\nu,e\n")
    assert runs.news() == "de"
    append(log, "u,f\n")
    assert runs.start(log, follow=True).news() == "f"


def test_a_rotated_file_that_is_still_being_compressed_is_read_once(runs, log):
    runs.start(log, follow=True).news()
    os.utime(log, (0, 0))
    written(log.with_name("app.log.1.gz"), gzip.compress(log.read_bytes())[:30])
    renamed(log)
    append(log, lines("c"))
    assert runs.news() == "c"


@pytest.mark.parametrize("seed", range(25))
def test_any_order_of_writes_reads_restarts_and_rotations_gives_each_record_once(runs, log, seed):
    chance, outcome = random.Random(seed), Outcome()
    outcome.drain(runs.start(log, follow=True).source)
    items, unwritten = ["a", "b"], ""
    for step in range(40):
        action = chance.choice(["write", "write", "read", "read", "restart", "rotate"])
        if action == "read":
            for batch in runs.source.read(chance.randint(1, 3), 0):
                outcome.add(batch)
        elif action == "restart":
            runs.start(log, follow=True)
        elif action == "write":
            items += [f"{step}x", f"{step}y"]
            text = unwritten + lines(items[-2:])
            cut = chance.randint(30, len(text))
            append(log, text[:cut])
            unwritten = text[cut:]
        else:
            items.append(f"{step}z")
            append(log, unwritten)
            old, unwritten = log.with_name(f"app.log-{step}"), ""
            chance.choice([os.rename, shutil.copy])(log, old)
            os.utime(old, (0, step))
            log.write_text(lines(items[-1:]))
    append(log, unwritten)
    outcome.drain(runs.source)
    assert (outcome.items, outcome.rejected) == (items, [])


def test_progress(runs, log):
    size = log.stat().st_size
    assert runs.start(log, log).source.progress() == (0, 2 * size)
    runs.news(limit=1)
    assert runs.source.progress() == (size // 2, 2 * size)
    runs.news()
    assert (runs.source.progress(), runs.source.live) == ((2 * size, 2 * size), False)


def test_a_pipe_gives_what_has_come_and_never_blocks(runs, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    assert (runs.start(pipe).news(), runs.ended, runs.source.live) == ("", False, True)
    with pipe.open("w") as writer:
        print(lines("a") + lines("b")[:5], end="", file=writer, flush=True)
        assert (runs.news(), runs.source.read(1, 0.01)) == ("a", [])
        print(lines("b")[5:-1], end="", file=writer)
    assert (runs.news(), runs.ended, runs.source.progress()[1]) == ("b", True, None)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(lines("ab").encode("utf-16")),
        b'[{"user":"u","item":"a\\\\"},\n{"user":"u","item":"\\""}]',
        b'Title\r\nuser;item\r\nu;"a\r\nb"\r\nu\r\nu;c',
        b"a -1 b -1\nc\n",
    ],
    ids=["gzip", "array", "csv", "spmf"],
)
def test_a_pipe_that_trickles_gives_what_the_file_gives(runs, tmp_path, content):
    expected, outcome = read(written(path := tmp_path / "a", content)), Outcome()
    path.unlink()
    os.mkfifo(path)
    outcome.drain(runs.start(path).source)
    with path.open("wb", buffering=0) as writer:
        for byte in content:
            writer.write(bytes([byte]))
            assert not outcome.drain(runs.source)
    assert outcome.drain(runs.source)
    assert outcome == expected


def test_a_command_that_reads_once_can_decide_dates_from_all_of_stdin():
    script = """if True:
        import sys
        from rnpstream.decoding.options import Reading
        from rnpstream.decoding.result import Tally
        from tests.support.reading import read_events
        print(next(read_events(["-"], Reading(), Tally())).times[0] // 10**9)
        assert not {"numba", "pandas", "pyarrow"} & set(sys.modules)
    """
    stdin = "user,time,item\nu,02/01/1970,a\nu,13/01/1970,a\nu\n"
    done = subprocess.run(
        [sys.executable, "-c", script], input=stdin, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "86400\n")
    assert "stdin, line 4" in done.stderr
