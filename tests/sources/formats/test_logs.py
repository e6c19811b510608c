"""Access logs, syslog, logfmt and text, in files and as Kafka values."""

import os
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding.codecs.registry import codec_for
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.sources.files.source import FileSource
from rnpstream.util.times import SECOND, instant
from tests.support.command import records
from tests.support.reading import Outcome, at, read, read_restarting, written

WHEN = "[05/Jan/2024:10:00:00 +0100]"
SYSLOG = {"user": "host", "items": ("message",)}
LINES = [
    (
        f'192.0.2.1 - ann b {WHEN} "GET /a b?q=1 HTTP/2.0" 200 - "-" "x \\"y\\"" 0.1',
        {"ip": "192.0.2.1", "user": "ann b", "method": "GET", "path": "/a b", "query": "q=1"}
        | {"status": "200", "bytes": "0", "referrer": None, "agent": 'x "y"'},
    ),
    (f'192.0.2.1 example.com - {WHEN} "GET /a" 200 7', {"ip": "192.0.2.1", "user": None}),
    (f'shop:443 ::1 - - {WHEN} "GET /a" 404 7', {"ip": "::1", "user": None, "path": "/a"}),
    (
        f'192.0.2.1, 192.0.2.2 - - {WHEN} "GET /"a" HTTP/1.0" 200 7',
        {"ip": "192.0.2.1", "path": '/"a"'},
    ),
    (f'192.0.2.1 - - {WHEN} "\\x16\\x03 a" 400 0 "-" "-"', {"path": None, "status": "400"}),
    (
        "<34>Jan  5 10:00:00 web sshd(pam_unix)[7]: a[1]: b",
        {"host": "web", "program": "sshd(pam_unix)", "pid": "7", "message": "a[1]: b"}
        | {"severity": "crit"},
    ),
    (
        "Jan 5 10:00:00 web kernel: [1.5] up",
        {"program": "kernel", "pid": None, "message": "[1.5] up"},
    ),
    ("Jan 05 10:00:00 mac Some App[7] (x[8]): up", {"program": "Some App", "message": "up"}),
    ("Jan  5 10:00:00 cron[7]: up", {"host": None, "program": "cron", "pid": "7"}),
    (
        "<13>Jan  5 2019 10:00:00 fw it is up",
        {"time": "2019-01-05T10:00:00", "message": "it is up"},
    ),
    ("2024-01-05T10:00:00.5+01:00 web cron[7]: up", {"time": "2024-01-05T10:00:00.5+01:00"}),
    (
        '71 <165>1 2024-01-05T10:00:00Z web app - ID4 [a b="]\\""][c] \ufeffup [d]',
        {"program": "app", "pid": None, "msgid": "ID4", "message": "up [d]"},
    ),
    ("<14>1 - web app 7 - -", {"time": None, "pid": "7", "message": ""}),
    (
        'a=1 msg="x \\"y\\" z=2\\n" b= url=/c?d=e debug',
        {"a": "1", "msg": 'x "y" z=2\n', "b": "", "url": "/c?d=e", "debug": "true"},
    ),
]


@pytest.mark.parametrize(("line", "expected"), LINES, ids=range(len(LINES)))
def test_a_line_is_recognized_and_parsed(line, expected):
    fields = codec_for(Reading()).parse(line.encode() + b"\r\n")
    assert {name: fields[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("name", "line", "kind"),
    [
        ("combined", b"GET /a 200", "not an access log line"),
        ("syslog", b"\tat Main.run", "not syslog"),
        ("logfmt", b"just words", "not logfmt"),
        ("logfmt", b'a=1 b="c d', "invalid logfmt"),
        ("text", b"\xff", "invalid UTF-8"),
    ],
)
def test_a_line_of_another_kind_is_rejected(name, line, kind):
    assert codec_for(Reading(format=name)).objects([line])[1][0].startswith(kind)


def test_a_topic_may_mix_logs_and_json():
    values = [b'{"user":"u","item":"a"}', b"user=u item=b", b"", b'{"user":"u","item":"c"}']
    codec = codec_for(Reading())
    outcome = Outcome().add(Decoder(Reading()).records(codec, values, str))
    assert (outcome.items, len(outcome.rejected)) == (list("abc"), 1)
    assert [codec.all_json(values[:end]) for end in (1, 2, 3)] == [True, False, False]


@pytest.mark.parametrize(
    "content",
    [
        'pid=1 state=up\n{"user":"u","item":"a"}\n{"user":"u","item":"b"}\n',
        '{"state":"up"}\nuser=u item=a\nuser=u item=b n= -1 \n',
        "from=2024 to=2025\nby=ann for=bob\nuser,item\nu,a\nu,b\n",
    ],
)
def test_a_stray_line_does_not_decide_the_format(tmp_path, content):
    assert read(written(tmp_path / "a", content)).items == ["a", "b"]


def test_an_access_log_has_times(tmp_path):
    path = written(tmp_path / "a", LINES[0][0])
    assert read(path, user="ip", items=("path",)).events == [
        ("192.0.2.1", at("2024-01-05T09:00"), ["/a b"])
    ]


@pytest.mark.parametrize("head", ["#path\thttp\n#fields\tip\turi\tcode", "#Fields: ip uri code"])
def test_the_label_before_the_names_of_zeek_and_iis_is_no_column(tmp_path, head):
    row = "1.2.3.4 /a 200".replace(" ", "\t" if "\t" in head else " ")
    path = written(tmp_path / "a.log", f"{head}\n{row}\n")
    assert read(path, user="ip", items=("uri",)).events == [("1.2.3.4", None, ["/a"])]


def syslog(path, moments, modified):
    written(path, "".join(f"{each:%b %e %T} web app: up\n" for each in moments))
    os.utime(path, (0, modified.timestamp()))
    return path


def times(outcome):
    return [time for _, time, _ in outcome.events]


@settings(max_examples=25)
@given(st.lists(st.integers(-20, 140), max_size=12), st.integers(0, 300), st.integers(1, 4))
def test_syslog_gets_the_years_that_it_was_written_in(scratch, steps, age, limit):
    moments = [datetime(2019, 12, 31, 12, tzinfo=UTC)]
    for days in steps:
        moments.append(moments[-1] + timedelta(days))
    moments = [each for each in moments if each.year < 2024]
    path = syslog(scratch / "a", moments, moments[-1] + timedelta(age))
    expected = list(map(instant, moments))
    assert times(read(path, **SYSLOG)) == expected
    assert times(read_restarting(path, limit=limit, **SYSLOG)) == expected


@pytest.mark.parametrize("step", [1, -1])
def test_copied_syslog_files_keep_their_order_across_new_year(tmp_path, step):
    moments = [datetime(2021, 12, 20, tzinfo=UTC) + timedelta(7 * n) for n in range(3)][::step]
    copied = datetime(2022, 12, 23, tzinfo=UTC)
    paths = [syslog(tmp_path / str(n), [each], copied) for n, each in enumerate(moments)]
    first, second, third = times(read(*paths, **SYSLOG))
    assert second - first == third - second == step * 7 * 86_400 * SECOND


def test_rotated_syslog_files_that_keep_their_times_are_dated_in_any_order(tmp_path):
    moments = [datetime(2021, 12, 20, tzinfo=UTC) - timedelta(30 * n) for n in (0, 1, 10, 12, 2)]
    paths = [syslog(tmp_path / str(n), [each], each) for n, each in enumerate(moments)]
    assert times(read(*paths, **SYSLOG)) == list(map(instant, moments))


def test_a_leap_day_shows_the_year(tmp_path):
    leap_day = datetime(2020, 2, 29, tzinfo=UTC)
    path = syslog(tmp_path / "a", [leap_day], datetime(2023, 6, 1, tzinfo=UTC))
    assert times(read(path, **SYSLOG)) == [instant(leap_day)]


def test_a_followed_syslog_crosses_new_year_after_a_restart_and_a_rotation(tmp_path):
    eve, outcome, position = datetime(2021, 12, 31, 23, 59, 59, tzinfo=UTC), Outcome(), None
    for moment in eve, eve + timedelta(seconds=1):
        path = syslog(tmp_path / "syslog", [moment], eve)
        with closing(FileSource([path], Reading(**SYSLOG), follow=True)) as source:
            if position:
                source.seek(position)
            outcome.drain(source)
            position = source.position()
        path.rename(tmp_path / "syslog.1")
    assert times(outcome) == [instant(eve), instant(eve) + SECOND]


@pytest.mark.parametrize("now", ["2021-12-31T23:00Z", "2022-01-01T01:00Z"])
def test_a_syslog_value_is_dated_by_the_clock(monkeypatch, now):
    monkeypatch.setattr("time.time", lambda: at(now) / SECOND)
    values = [b"Dec 31 23:59:59 web app: a", b"Jan  1 00:00:00 web app: b"]
    found = [each["time"][:10] for each in codec_for(Reading()).objects(values)[0]]
    assert found == ["2021-12-31", "2022-01-01"]


def test_one_command_takes_any_text_to_its_sequences(tmp_path):
    steps = ["open 10.0.0.1", "fail after 3 tries", "open 10.0.0.2", "fail after 5 tries"]
    path = written(tmp_path / "a", "".join(f"INFO [job-7] {step}\n" for step in steps))
    found = records(
        *("mine", path, "--format", "text", "--extract", r"line=\[(?P<user>.*?)\] (?P<item>.*)"),
        *("--mask", "--minsup", 2, "--min-length", 2),
    )
    assert [each["pattern"] for each in found] == [[["open *"], ["fail after * tries"]]]
