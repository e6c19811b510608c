"""Resends, files that overlap and people split by a login are noticed, and nothing else is."""

import csv
import json
import logging
import random

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rnpstream
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.diagnose import repeats
from rnpstream.decoding.options import Reading
from tests.support.command import rnpstream as command
from tests.support.reading import read, written

START = 1_710_410_400


def events(count, users=20, seconds=7, id_name="messageId"):
    draw = random.Random(count)
    return [
        {
            id_name: f"{draw.getrandbits(64):016x}",
            "user": f"customer-{draw.randrange(users)}@example.com",
            "time": START + seconds * n,
            "item": draw.choice(["tea", "mug", "pot", "jam"]),
        }
        for n in range(count)
    ]


def resent(rows, every, later=3):
    """Return the rows, and after them all a second copy of some."""
    return rows + [row | {"time": row["time"] + later} for row in rows[every // 2 :: every]]


def saved(path, rows):
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".xlsx":
        pd.DataFrame(rows).to_excel(path, index=False)
    elif path.suffix == ".csv":
        with open(path, "w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    else:
        written(path, "".join(json.dumps(row) + "\n" for row in rows))
    return path


@pytest.fixture
def warnings(tmp_path, caplog):
    def warnings_of(*files, suffix="jsonl", **options):
        caplog.clear()
        read(*(saved(tmp_path / f"{n}.{suffix}", rows) for n, rows in enumerate(files)), **options)
        return [text for text in caplog.messages if "--event-id" in text or "--anonymous" in text]

    return warnings_of


@pytest.mark.parametrize("limit", [1, 10_000])
@pytest.mark.parametrize(
    ("name", "suffix"),
    [("$insert_id", "jsonl"), ("EVENT_ID", "csv"), ("uuid", "parquet"), ("id", "xlsx")],
)
def test_a_resend_is_noticed_and_the_option_settles_it(warnings, name, suffix, limit):
    rows = events(50, id_name=name)
    assert warnings(rows, suffix=suffix, limit=limit) == []
    [warning] = warnings(resent(rows, 10), suffix=suffix, limit=limit)
    assert f"In 5 of 55 records, {name!r} is that of an earlier record" in warning
    assert f"--event-id {name!r} " in warning if "$" in name else f"--event-id {name} " in warning
    assert warnings(resent(rows, 10), suffix=suffix, event_id=name) == []


@pytest.mark.parametrize("suffix", ["jsonl", "csv"])
def test_an_id_beside_a_nested_user_is_watched(warnings, suffix):
    nest = json.dumps if suffix == "csv" else dict
    rows = [{"item": row.pop("item"), "p": nest(row)} for row in resent(events(50), 10)]
    [warning] = warnings(rows, suffix=suffix, user="p.user", time="p.time")
    assert "--event-id p.messageId " in warning


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_rare_resends_far_from_their_originals_are_noticed(warnings, suffix):
    rows = events(60_000, users=3000, seconds=1)
    rows = rows[:5000] + resent(rows[5000:], 1000)
    [warning] = warnings(rows, suffix=suffix, limit=100_000)
    assert "sampled records" in warning


def test_the_sample_of_ids_is_bounded(monkeypatch):
    monkeypatch.setattr(repeats, "_SAMPLED_IDS", 3000)
    decoder = Decoder(Reading())
    values = [json.dumps(row).encode() for row in events(20_000, users=500)]
    for start in range(0, len(values), 1000):
        decoder.json_records(values[start : start + 1000], str)
    [field] = decoder.resends._fields.values()
    assert 1000 < len(field.first) <= 3000


def lines_of_orders(name):
    """Each order has three lines, and one in five has the same product on two of them."""
    return [
        {name: n, "user": n % 7, "time": START + n, "item": item}
        for n in range(100)
        for item in ("aab" if n % 5 == 0 else "abc")
    ]


NO_RESENDS = {
    "an order": lines_of_orders("order_id"),
    "an order under a plain name": lines_of_orders("id"),
    "a session": resent(events(50, id_name="session_id"), 2),
    "a request": resent(events(50, id_name="requestId"), 2),
    "a log's template": [row | {"EventId": row["item"].upper()} for row in events(200)],
    "a concert": [row | {"event_id": n % 60} for n, row in enumerate(events(200, users=3))],
    "a mail that is opened twice": [
        {"message_id": n, "user": n % 9, "time": START + 10 * n + step, "item": item}
        for n in range(50)
        for step, item in enumerate(["sent", "opened", "opened"])
    ],
    "an id that comes back after --dedupe-for": resent(events(50), 5, later=3 * 86_400),
    "ids that are missing or objects": [
        row | {"messageId": [None, "", "null", {"a": 1}][n % 4]} for n, row in enumerate(events(99))
    ],
}


@pytest.mark.parametrize("kind", NO_RESENDS)
def test_other_ids_that_repeat_are_no_resends(warnings, kind):
    assert warnings(NO_RESENDS[kind]) == []


def test_a_faulty_id_does_not_change_how_its_record_is_read(tmp_path):
    text = "".join(f'{{"user":1,"item":2,"uuid":{id}}}\n' for id in ("1e999", "[{}]", "true"))
    assert len(read(written(tmp_path / "a.jsonl", text)).events) == 3
    ids = pa.array([b"\xff", b"a", None]).view(pa.string())
    pq.write_table(pa.table({"user": [1, 2, 3], "item": [1, 2, 3], "uuid": ids}), tmp_path / "a.pq")
    assert len(read(tmp_path / "a.pq").events) == 3


def test_a_stream_is_warned_about_before_it_ends_and_after_a_restart(caplog):
    values = [json.dumps(row).encode() for row in resent(events(50), 10)]
    before, after = Decoder(Reading()), Decoder(Reading())
    before.json_records(values[:1], str, [b"key"], [0], "t[0]")
    after.restore(before.save())
    for value in values[1:]:
        after.json_records([value], str, [b"key"], [0], "t[0]")
        after.log_warnings()
    assert ["--event-id messageId" in text for text in caplog.messages] == [True]


def test_a_frame_and_a_run_are_warned_about(tmp_path, caplog):
    rows = resent(events(50), 10)
    with caplog.at_level(logging.WARNING):
        rnpstream.mine(pd.DataFrame(rows), minsup=50)
    assert "give event_id=" in caplog.text
    done = command("run", saved(tmp_path / "a.jsonl", rows), "--minsup", 50)
    assert "--event-id messageId" in done.stderr


def plain(count, **changes):
    return [{n: v for n, v in row.items() if n != "messageId"} for row in events(count, **changes)]


def by_day(rows):
    days = random.Random(0).choices(range(30), k=len(rows))
    return [row | {"time": START + 86_400 * day} for row, day in zip(rows, days, strict=True)]


LOG = plain(6000)
DAYS = by_day(plain(6000, users=300))
UNTIMED = [{"user": row["user"], "item": row["item"]} for row in LOG]
OVERLAPS = {
    "a few at the ends": (LOG[:3000], LOG[2990:]),
    "the newest first": (LOG[2990:], LOG[:3000]),
    "a copy": (LOG[:20], LOG[:20]),
    "one within another": (LOG, LOG[2000:3000]),
    "in another order": (LOG[:4000], sorted(LOG[2000:], key=lambda row: row["user"])),
    "far apart": (LOG[:500], *(LOG[n : n + 500] for n in range(500, 6000, 500)), LOG[100:400]),
    "a copy among many": (*(LOG[n : n + 100] for n in range(0, 6000, 100)), LOG[5900:]),
    "dates alone": (DAYS[:3000], DAYS[2900:]),
    "no times": (UNTIMED[:3000], UNTIMED[2990:]),
}


@pytest.mark.parametrize("limit", [7, 10_000])
@pytest.mark.parametrize("kind", OVERLAPS)
def test_files_that_overlap_are_noticed(warnings, kind, limit):
    [warning] = warnings(*OVERLAPS[kind], suffix="csv", limit=limit)
    assert f"{len(OVERLAPS[kind]) - 1}.csv seem to overlap" in warning
    assert f"/{59 if 'many' in kind else 0}.csv and " in warning


@pytest.mark.parametrize("rows", [LOG, DAYS, UNTIMED], ids=["times", "dates", "no times"])
def test_files_that_share_out_the_records_do_not_overlap(warnings, rows):
    assert warnings(rows[:3000], rows[3000:], suffix="csv") == []
    assert warnings(rows[::2], rows[1::2], suffix="csv") == []


def test_an_overlap_is_settled_by_the_option(warnings):
    assert warnings(*OVERLAPS["a copy"], event_id="@content") == []


def visit(user, device, item="view"):
    return {"userId": user, "anonymousId": device, "item": item}


CHOICE = {"user": "{userId|anonymousId}"}


def test_a_login_that_splits_a_person_is_noticed(warnings):
    rows = [visit(None, "d1"), visit("ann", "d1", None), visit("ann", None), visit(None, "d2")]
    [warning] = warnings(rows, **CHOICE, limit=1)
    assert "1 person has events under both 'userId' and 'anonymousId', such as 'ann' and" in warning
    assert warning.endswith("give --user userId --anonymous-id anonymousId.")
    assert warnings(rows, user="userId", anonymous_id="anonymousId") == []


@pytest.mark.parametrize(
    "rows",
    [
        [visit(None, "d1"), visit("ann", None)],
        [visit(None, "d1"), visit("ann", "d2")],
        [visit(None, "d1"), visit("ann", "d1", None)],
        [visit(None, "ann"), visit("ann", "ann")],
    ],
)
def test_a_choice_that_splits_nobody_is_not(warnings, rows):
    assert warnings(rows, **CHOICE) == []


def test_logins_long_after_the_first_visits_are_noticed(warnings):
    rows = [visit(None, f"d{n}") for n in range(40_000)]
    rows += [visit(f"u{n}", f"d{n}") for n in range(20_000, 40_000, 97)]
    assert warnings(rows, **CHOICE)[0].startswith("At least ")
