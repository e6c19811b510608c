import json

import pytest

from rnpstream.decoding import result
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Rejection, Tally
from rnpstream.errors import UsageError
from tests.support.reading import read_events, written


def tallied(path, content, **options):
    tally = Tally()
    list(read_events([str(written(path / "a", content))], Reading(**options), tally))
    return tally


def test_the_closing_line_survives_a_restart(tmp_path):
    tally = tallied(tmp_path, "user,time,item\nu,1,a\n,1,a\nNA,1,a\nu,1,\nu,soon,a\nu,later,a\n")
    assert Tally.load(json.loads(json.dumps(tally.save()))).summary() == (
        "Read 6 records (1 event), skipped 3 (2 no user, 1 no item), rejected 2 (unreadable time)."
    )


def test_the_kinds_are_bounded_and_the_total_is_exact():
    tally = Tally()
    for number in range(1000):
        tally.reject(Rejection("here", f"cause {number}", b""))
    assert (tally.rejected, len(tally.rejections)) == (1000, 33)


def test_log_lines_are_limited_and_say_how_many_were_left_out(caplog, monkeypatch):
    tally = Tally()
    for number in range(100):
        tally.reject(Rejection(f"line {number}", "no time", b""))
    tally.reject(Rejection("a\x1b[2J\nb", "other: kind", b""))
    monkeypatch.setattr(result, "_LOG_SECONDS", 0)
    tally.reject(Rejection("line 100", "no time", b""))
    assert caplog.messages == [
        *(f"Rejected line {number}: no time" for number in range(3)),
        r"Rejected a\x1b[2J\nb: other: kind",
        "Rejected line 100: no time (and 97 more of this kind since the last one shown)",
    ]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "It has no records"),
        ("[]", {}, "It has no records"),
        ("user,item\n", {}, "It has no records. The fields are 'user', 'item'"),
        ("user,item\nu,a\n", {"where": ("item=b",)}, r"skipped 1 \(filtered out\)"),
        ("user,time,item\nu,soon,a\n", {}, "line 2: unreadable time: 'soon'"),
        (
            '{"user_id":1,"cart":[{"sku":"a"}]}',
            {"items": ("cart[].skus",)},
            r"'user' for --user \(did you mean 'user_id'\?\).*mean 'cart\[\].sku'\?\). "
            r"The fields are 'user_id', 'cart\[\].sku'",
        ),
    ],
)
def test_input_of_which_nothing_is_usable(tmp_path, content, options, message):
    with pytest.raises(UsageError, match=f"Nothing in the input is usable.*{message}"):
        tallied(tmp_path, content, **options)
