import base64
import json
from contextlib import closing

import pytest

from rnpstream.decoding.result import Rejection
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model.pattern import Pattern, pattern_id
from rnpstream.model.records import Change, Epoch, Match, Outbox, lines_of
from rnpstream.sinks.base import SinkView
from rnpstream.sinks.dead_letter import DeadLetters
from rnpstream.sinks.file import DeadLetterFile, FileSink, MatchFile
from tests.support import oracle


def epoch(number):
    return Epoch(number, number * 10, 0, 0, 2, number, None, None)


def lines(number):
    itemsets = ((f'é{number}\n{{"type":"epoch"',),)
    return lines_of(
        [Change("added", number, pattern_id(itemsets), itemsets, 2, 1, 1), epoch(number)]
    )


def dead_letters(number, rejections):
    letters = DeadLetters()
    letters.add(rejections)
    return letters.lines(number)


def resumed(path, content, outbox, kind=FileSink, sent=False):
    path.write_bytes(content)
    with closing(kind(path)) as sink:
        sink.open()
        return sink.resume(outbox, sent), path.read_bytes()


@pytest.mark.parametrize("number", [1, 3])
def test_an_append_torn_at_any_byte_is_completed(tmp_path, number):
    before = b"".join(map(lines, range(1, number)))
    outbox = Outbox(epoch(number - 1) if before else None, epoch(number), lines(number))
    for cut in range(len(outbox.lines) + 1):
        found = resumed(tmp_path / "out", before + outbox.lines[:cut], outbox)
        assert found == (None, before + outbox.lines)


def test_a_file_of_other_epochs_is_folded_and_loses_only_a_half_line(tmp_path):
    whole = lines(1) + lines(2) + lines(3).splitlines(keepends=True)[0]
    view, content = resumed(tmp_path / "out", whole + b'{"type":"ep', Outbox())
    assert (view.record, len(view.patterns), content) == (epoch(2), 3, whole)


def test_an_empty_file_is_not_taken_for_one_that_lacks_only_the_last_epoch(tmp_path):
    assert resumed(tmp_path / "out", b"", Outbox(epoch(1), epoch(2), lines(2))) == (SinkView(), b"")


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("content", [b"notes", b'{"type":"click"}\n', b'{"type":"x"}', b"\xff\n"])
def test_a_file_that_is_not_output_is_left_untouched(tmp_path, content, replace):
    with pytest.raises(UsageError, match="something other"):
        resumed(tmp_path / "out", content, Outbox(), lambda path: FileSink(path, replace))
    assert (tmp_path / "out").read_bytes() == content


def test_two_sinks_do_not_share_a_file(tmp_path):
    with closing(FileSink(tmp_path / "out")) as first, closing(FileSink(tmp_path / "out")) as other:
        first.open()
        with pytest.raises(RnpstreamError, match="in use"):
            other.open()


def test_catching_up_gives_a_reader_the_goal():
    def view(number, **supports):
        patterns = [Pattern(((item,),), support, 1, 0) for item, support in supports.items()]
        return SinkView(epoch(number), {pattern.id: pattern for pattern in patterns})

    records = view(1, a=1, b=2, c=3).catch_up(view(4, b=2, c=4, d=5)).splitlines()
    records = list(map(json.loads, records))
    had = {(("a",),): (1, 1, 0), (("b",),): (2, 1, 0), (("c",),): (3, 1, 0)}
    supports = {pattern[0][0]: three[0] for pattern, three in oracle.fold(records, had).items()}
    assert supports == {"b": 2, "c": 4, "d": 5}
    assert [record["epoch"] for record in records] == [4] * 4


@pytest.mark.parametrize("before", [0, 1])
def test_dead_letters_torn_at_any_byte_are_completed(tmp_path, before):
    rejections = [Rejection(f"in, line {n}", "bad", b"{") for n in range(3)]
    earlier, letters = dead_letters(1, rejections) * before, dead_letters(2, rejections)
    for cut in range(len(letters) + 1):
        content = earlier + letters[:cut]
        found = resumed(tmp_path / "dead", content, Outbox(dead_letters=letters), DeadLetterFile)
        assert found == (None, earlier + letters)


def test_a_dead_letter_keeps_bytes_that_are_not_text_and_cuts_what_is_long():
    rejections = [Rejection("\udcff.csv", "bad", b"\xff\n"), Rejection("p", "big", b"\0" * 2**21)]
    binary, long = dead_letters(1, rejections).splitlines()
    assert base64.b64decode(json.loads(binary)["base64"]) == b"\xff\n"
    assert json.loads(long)["truncated"]
    assert len(long) < 1_000_000


def test_a_flood_of_large_rejected_records_keeps_every_place_in_bounded_memory():
    large = b"x" * 2**20
    letters = dead_letters(1, (Rejection(f"line {n}", "bad", large) for n in range(2000)))
    assert letters.count(b'"truncated":true') == 2000
    assert len(letters) < 40 * 2**20


@pytest.mark.parametrize("written", range(4))
def test_a_user_who_matched_twice_in_an_epoch_gets_both_after_a_crash(tmp_path, written):
    matches = [Match(1, "id", (("a",),), user, 2) for user in ("ann", "ann", "bob")]
    outbox = Outbox(None, epoch(1), matches=lines_of(matches))
    _, content = resumed(tmp_path / "matches", lines_of(matches[:written]), outbox, MatchFile)
    assert content == outbox.matches
