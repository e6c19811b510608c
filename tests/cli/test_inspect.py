import json
import shlex

import pytest

from rnpstream.cli.inspection import inspection
from rnpstream.decoding.options import Reading
from tests.support.command import records, rnpstream
from tests.support.reading import written

ORDERS = """\
Order,Unit price,Product,Created at,Customer ID
1,1.5,tea,2024-01-05 10:00,7
1,2.5,mug,2024-01-05 10:00,7
2,1.5,tea,2024-01-07 10:00,7
3,1.5,\x1b[31m,2024-01-06 10:00,undefined
"""


def test_it_describes_a_pipe_and_says_each_warning_once():
    done = rnpstream("inspect", "-", stdin=ORDERS)
    for part in (
        "Format: csv",
        "Unit price     100%         2  '1.5', '2.5'",
        "--user 'Customer ID' --time 'Created at' --item Product",
        "2 users, 3 distinct items and 3 itemsets",
        "from 2024-01-05T10:00:00Z to 2024-01-07T10:00:00Z",
        "[mug tea][tea]",
        "--missing undefined",
    ):
        assert part in done.stdout
    assert (done.stderr, "\x1b" in done.stdout) == ("", False)


def test_the_command_that_it_prints_runs_with_the_options_given(tmp_path):
    path = written(tmp_path / "my orders.csv", ORDERS + ORDERS.replace(",7", ",8"))
    *_, line = rnpstream(
        "inspect", path, "--where", "Product!=mug", "--group", "1d"
    ).stdout.splitlines()
    assert "--where 'Product!=mug' --group 1d" in line
    assert [each["pattern"] for each in records(*shlex.split(line)[1:])] == [[["tea"], ["tea"]]]


def test_a_wrong_field_still_shows_the_fields():
    done = rnpstream("inspect", "-", "--item", "Prodcut", stdin=ORDERS, status=2)
    assert "Customer ID" in done.stdout
    assert "did you mean 'Product'" in done.stderr


def json_lines(make):
    return "".join(json.dumps(make(n)) + "\n" for n in range(8))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (
            "Date,Time,Visitor,Page\n2024-01-05,10:00,u,/a\n2024-01-05,10:01,u,/b\n",
            "--user Visitor --time '{Date} {Time}' --item Page",
        ),
        (
            "7,tea,1704465000\n8,mug,1704465001\n7,mug,1704465002\n",
            "--user 1 --time 3 --item 2 --no-header",
        ),
        (
            json_lines(
                lambda n: {
                    "userId": "u" if n % 2 else None,
                    "anonymousId": None if n % 2 else "v",
                    "event": "ab"[n % 2],
                }
            ),
            "--user userId --item event --anonymous-id anonymousId",
        ),
        (
            json_lines(lambda n: {("member", "session")[n % 2]: n % 3, "event": "ab"[n % 2]}),
            "--user '{member|session}' --item event",
        ),
        (
            json_lines(lambda n: {"id": n, "pages": ["a", "b", "a"]}),
            "--user id --item 'pages[]' --group item",
        ),
        (
            json_lines(lambda n: {"host": "ab"[n % 2], "ts": 1704465000 + n, "msg": f"took {n} s"}),
            "--user host --time ts --item msg --mask",
        ),
        (
            json_lines(lambda n: {"customer": "ab"[n % 2], "product": f"Phone {n}"}),
            "--user customer --item product",
        ),
        (
            json_lines(lambda n: {"pseudo_id": f"7.{n // 2 + 1}", "device": "x", "event": n % 3}),
            "--user pseudo_id --item event",
        ),
        (
            json_lines(lambda n: {"user": {"name": f"u{n % 3}"}, "event": {"action": "ab"[n % 2]}}),
            "--user user.name --item event.action",
        ),
        (
            json_lines(lambda n: {"uid": n % 3, "nickname": "abc"[n % 3], "x": n % 2}),
            "--user uid --item x",
        ),
        (
            json_lines(lambda n: {"user": None if n else "admin", "ip": n % 3, "path": n % 2}),
            "--user ip --item path",
        ),
        (
            "".join(f"{n // 4}::{n % 7}::{1704465000 + n}\n" for n in range(12)),
            "--user 1 --time 3 --item 2 --no-header",
        ),
        (
            "Date,Time,Pid,Event\n081109,203615,1,a\n081109,203807,1,b\n",
            "--user Pid --time '{Date} {Time}' --item Event --time-format '%y%m%d %H%M%S'",
        ),
    ],
)
def test_proposals(tmp_path, content, options):
    path = str(written(tmp_path / "input", content))
    *_, line = inspection([path], Reading())
    assert line == f"  rnpstream mine {path} {options} --best 20 --min-steps 2"


def test_a_log_that_a_comma_cuts_in_two_is_not_taken_for_a_table():
    log = "".join(f"2015-07-29 17:41:4{n},747 - INFO [main] - Time out: {n}\n" for n in range(5))
    assert "--format text" in rnpstream("inspect", "-", stdin=log, status=2).stderr


def test_it_warns_if_most_records_give_nothing(tmp_path):
    path = str(written(tmp_path / "a.csv", "who,item\nu,a\n,b\n,c\n"))
    assert "2 of 3 records are rejected, or" in "".join(inspection([path], Reading(user="who")))


@pytest.mark.data
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("groceries.csv", "--user Member_number --time Date --item itemDescription"),
        ("rees46.csv", "--user user_id --time event_time --item product_id"),
        ("otto.jsonl", "--user session --time 'events[].ts' --item 'events[].type'"),
        ("streams/billing.parquet", ""),
    ],
)
def test_real_data_gets_its_fields_and_no_warning(data, name, options):
    lines = list(inspection([str(data / name)], Reading()))
    assert options in lines[-1]
    assert "No doubts." in lines
