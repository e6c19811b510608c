"""Each warning is raised once where it should be, and the option that it names settles it."""

import numpy as np
import pandas as pd
import pytest

import rnpstream
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.diagnose.sample import Reservoir
from rnpstream.decoding.options import Reading
from rnpstream.util.times import DAY
from tests.support.command import rnpstream as command
from tests.support.reading import read, written


@pytest.fixture
def warnings(tmp_path, caplog):
    def warnings_of(text, **options):
        caplog.clear()
        read(written(tmp_path / "events.csv", text.replace(" / ", "\n") + "\n"), limit=3, **options)
        return caplog.messages

    return warnings_of


def timed(*times):
    return "user,time,item / " + " / ".join(f"u,{time},a" for time in times)


def rows(header, row, count):
    return " / ".join([header, *(row(n) for n in range(count))])


ORDERS = "id,user,time,item,paid / 1,u,5,a,y / 1,u,5,b, / 2,u,6,a,n / 2,u,6,b,"
CASES = {
    "a time of day": (
        "user,Date,Time,item / u,240105,203615,a / u,240106,090000,b",
        {},
        "In 2 of the first 2 records, 'Time' is only a time of day, such as '203615'",
        {"time": "{Date} {Time}", "time_format": "%y%m%d %H%M%S"},
    ),
    "a date": (
        "user,OrderDate,OrderTime,item / u,2024-01-05,10:30,a",
        {"time": "OrderDate"},
        "--time '{OrderDate} {OrderTime}'",
        {"time": "{OrderDate} {OrderTime}"},
    ),
    "day numbers": (timed(19727, 19728), {}, "--time-format days", {"time_format": "days"}),
    "days in digits": (timed(28012024, "03022024"), {}, "'%d%m%Y'", {"time_format": "%d%m%Y"}),
    "hours in digits": (
        timed(2024010510, 2024011510),
        {},
        "from 2034-",
        {"time_format": "%Y%m%d%H"},
    ),
    "dates as floats": (timed(20240105.0, 20240301.0), {}, "%d.0", {"time_format": "%Y%m%d.0"}),
    "order numbers": (timed(1, 2), {"group": DAY}, "2 of 2 times in 1970", {"group": "time"}),
    "zero for no time": (
        timed(0, 1704465000, 1704465001),
        {},
        "1 of 3 times in 1970",
        {"where": ("time>=1971-01-01",)},
    ),
    "year first": (
        timed("24/01/05", "24/01/19", "24/02/28"),
        {},
        "--time-format '%y/%m/%d'",
        {"time_format": "%y/%m/%d"},
    ),
    "joined items": (
        "user,item / u,a|b / u,b / u,b|a",
        {},
        "Of 3 items, 2, such as 'a|b'",
        {"item_separator": "|"},
    ),
    "spaced ids": ("user,item / u,1 2 / u,2 3 1", {}, "separator ' '", {"item_separator": " "}),
    "lists": ("user,item / u,['a'] / u,['b']", {}, "--item 'item[]'", {"items": ("item[]",)}),
    "objects": ("user,item / u,{'k': 1} / u,{'k': 2}", {}, "'item.k'", {"items": ("item.k",)}),
    "sequences": (
        "user,item / u,a;b / v,b;a",
        {"item_separator": ";"},
        "--group item",
        {"group": "item"},
    ),
    "log lines": (rows("user,item", "u,took {} ms".format, 100), {}, "--mask", {"mask": True}),
    "continuation": (ORDERS, {"where": ("paid=y",)}, "such as 'id'", {"fill_down": "id"}),
    "a wildcard": (
        "user,item / u,/css/a / u,/b",
        {"where": ("item!=/css/*",)},
        "--where 'item!~^/css/'",
        {"where": ("item!~^/css/",)},
    ),
    "a float": (
        "user,item / 7.0,a / 8.0,a",
        {"where": ("user!=7",)},
        "in none of 2 records the field is '7'. Values are compared as text. Did you mean '7.0'?",
        {"where": ("user!=7.0",)},
    ),
    "no numbers": (
        "user,item,n / u,a,1 / u,a,5 kg / u,a,5 kg / u,a,6 kg",
        {"where": ("n>0",)},
        "3 values that are not clearly numbers, such as '5 kg'",
        {"where": ("n~.",)},
    ),
    "no times": (
        "user,item,day / u,a,45296",
        {"where": ("day>2024-01-01",)},
        "not times, such as '45296'",
        {"time_format": "excel"},
    ),
    "another unit": (
        timed(1704448800, 1704621600),
        {"where": ("time>=20240106",)},
        "compares numbers",
        {"where": ("time>=2024-01-06",)},
    ),
    "no user": (
        "user,item / u,a / undefined,a / undefined,b",
        {},
        "In 2 of 3 cases, the user is 'undefined'",
        {"missing": ("undefined",)},
    ),
    "no item": ("user,item / u,a / u,NULL", {}, "--missing NULL", {"missing": ("NULL",)}),
    "case": ("user,item / u,Tea / u,TEA", {}, "'TEA' and 'Tea'", {"normalize": True}),
    "unicode": ("user,item / é,a / e\u0301,a", {}, r"'e\u0301' and '\xe9'", {"normalize": True}),
    "a bot": (
        rows("user,item", lambda n: f"{n if n < 9 else 'bot'},a", 100),
        {},
        "'bot', has 91 of the 100 events",
        {"where": ("user!=bot",), "user": "item"},
    ),
    "ids of events": (rows("user,item,who", "{},a,u".format, 10), {}, "one event", {"user": "who"}),
    "two columns": ("user,item,item,x / u,a,b,c", {}, "Column 2 is read", {"items": ("x",)}),
    "a slip in a choice": ("a,item / u,x", {"user": "{a|bb}"}, "no column 'bb'", {"user": "a"}),
}


@pytest.mark.parametrize(("text", "options", "said", "settling"), CASES.values(), ids=CASES)
def test_a_warning_is_said_once_and_can_be_settled(warnings, text, options, said, settling):
    [warning] = warnings(text, **options)
    assert said in warning
    assert warnings(text, **options | settling) == []


@pytest.mark.parametrize(
    "text",
    [
        timed(1, 2, 3),
        timed(20240105, 20240301),
        timed(1704465000, 1704465001),
        timed("13/01/24", "28/01/24", "02/02/24"),
        "user,item / u,Home > Kitchen / u,Home > Garden / u,Home",
        'user,item / u,"red heart, large" / u,heart mug / u,red mug',
        "user,item / u,[INFO] / u,[WARN]",
        "user,item,x,x / u,a,1,2",
        rows("user,item", lambda n: f"{'NAN' if n < 2 else n // 2},a", 400),
    ],
)
def test_ordinary_input_raises_none(warnings, text):
    assert warnings(text) == []


def test_a_live_input_is_warned_of_once_and_a_rare_value_is_waited_for(caplog):
    decoder = Decoder(Reading(where=("item!=rare",)))
    for _ in range(50):
        decoder.json_records([b'{"user": "None", "item": "a"}'] * 10, str)
        decoder.log_warnings()
    [warning] = caplog.messages
    assert "In 100 of 100 cases" in warning


def test_a_sample_is_bounded_and_even():
    sample = Reservoir()
    for start in range(0, 1_000_000, 50_000):
        sample.add(np.arange(start, start + 50_000))
    assert len(sample.values) <= 21_000
    assert sample.estimate(sum(value < 100_000 for value in sample.values)) in (
        f"about {count},000" for count in (*range(95, 101), 110)
    )


def test_the_library_names_keywords(caplog):
    rnpstream.mine(pd.DataFrame({"user": ["Ann", "ann"], "item": "a"}), 1)
    assert "give normalize=" in caplog.text


def test_the_command_warns_of_a_repeated_user_and_counts_the_ties():
    text = "a,b,time,item\n" + "u,v,2024-01-05,x\n" * 3 + "u,v,2024-01-06,x\n"
    said = command("mine", "-", "--user", "a", "--user=b", "--minsup", 1, stdin=text).stderr
    assert "--user '{a|b}'" in said
    assert "made 2 itemsets of the 4 events; --group record" in said.splitlines()[-1]


@pytest.mark.parametrize("limit", [1, 100])
def test_a_second_header_in_another_order_is_pointed_out(tmp_path, caplog, limit):
    path = written(tmp_path / "joined.csv", "user,item\nann,tea\nitem,user\ntea,bob\n")
    assert read(path, limit=limit).kinds == ["another header"]
    assert "second header, 'item,user'" in caplog.text
