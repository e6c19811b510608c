"""`--stats`, `--sort`, `highlights`, `compare`, `due`, and the filters of `patterns`."""

import csv
import io

import pytest

from tests.support.command import records, rnpstream
from tests.support.terminal import on_terminal

START, DAY = 1_740_787_200, 86_400  # 1 March 2025
HOSTILE = "=cart\x1b[31m"


def shop_rows():
    """Forty of 240 users fill a cart, and ten minutes later all but four of those pay."""
    for n in range(240):
        time = START + n * DAY // 8
        if n % 6:
            yield from ((f"u{n}", time + s, f"page{n % p}", "view") for s, p in ((0, 7), (60, 11)))
        else:
            yield f"u{n}", time, HOSTILE, "view"
            yield from [(f"u{n}", time + 600, "pay", "order")] * (n >= 24)


LOG = "user,time,item,type\n" + "".join(",".join(map(str, row)) + "\n" for row in shop_rows())
PLANTED = f'[["{HOSTILE.encode("unicode_escape").decode()}"],["pay"]]'.replace("\\x", "\\u00")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("shop") / "log.csv"
    path.write_text(LOG)
    return path


@pytest.fixture(scope="module")
def state(log):
    rnpstream("run", log, "--minsup", 3, "--max-gap", "1h", "--state", log.parent / "state")
    return log.parent / "state"


def test_a_highlight_is_a_record_of_stats_with_a_sentence(log):
    [highlight] = records("highlights", log)
    [mined] = records("mine", log, "--best", 1, "--min-steps", 2, "--stats")
    assert " ".join(mined) == "pattern support users repeat_users confidence expected lift gaps"
    assert (mined["confidence"], mined["gaps"]) == (0.9, [[600, 600, 600]])
    assert mined.items() < highlight.items()
    assert "typically 10 minutes later" in highlight["sentence"]


def test_no_highlight_is_said_so(log):
    done = rnpstream("highlights", log, "--max-gap", "5m", "--log-level", "warning")
    assert done.stdout == ""
    assert "Nothing stands out" in done.stderr


@pytest.mark.parametrize("key", ["users", "lift"])
def test_sort_orders_the_same_patterns(log, key):
    plain, found = (records("mine", log, "--minsup", 3, *more) for more in ([], ["--sort", key]))
    assert [each[key] for each in found] == sorted((each[key] for each in found), reverse=True)
    assert sorted(each["pattern"] for each in found) == sorted(each["pattern"] for each in plain)
    assert ("lift" in found[0]) == (key == "lift")


def test_by_marks_users_with_records_that_where_drops_on_stdin_too():
    first, *rest = records("compare", "-", "--by", "type=order", "--where", "type=view", stdin=LOG)
    assert first.pop("p") < 1e-30
    assert first == {
        "pattern": [[HOSTILE]],
        "a": {"support": 36, "users": 36, "repeat_users": 0},
        "b": {"support": 4, "users": 4, "repeat_users": 0},
        "ratio": 51.0,
    }
    assert [["pay"]] not in [each["pattern"] for each in rest]


def test_due_lists_who_left_a_cart(log):
    found = records("due", PLANTED, log)
    assert [each["user"] for each in found] == ["u18", "u12", "u6", "u0"]
    waited = 239 * DAY // 8 + 60
    since = "2025-03-01T00:00:00Z"
    assert found[-1] == {
        "user": "u0",
        "since": since,
        "waited_seconds": waited,
        "usual_seconds": 600,
    }


@pytest.mark.parametrize(
    "command", [["highlights"], ["due", PLANTED], ["compare", "--at", "2025-03-15"]]
)
def test_a_state_answers_as_its_files_do_and_csv_has_the_same_rows(log, state, command):
    found = records(*command, "--state", state)
    assert found == records(*command, log, "--max-gap", "1h") != []
    text = rnpstream(*command, "--state", state, "--output-format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert len(rows) == len(found)
    assert not any(cell.startswith("=") for row in rows for cell in row.values())


def test_patterns_takes_the_filters_and_stats(log, state):
    options = "--min-steps", 2, "--ends-with", "pay", "--sort", "lift"
    wanted = records("mine", log, "--minsup", 3, "--max-gap", "1h", *options)
    assert records("patterns", "--state", state, *options) == wanted != []
    assert len(records("patterns", "--state", state, "--best", 2)) == 2
    assert "leave none" in rnpstream("patterns", "--state", state, "--min-steps", 9).stderr


def test_a_terminal_gets_the_clearest_differences_of_each_side(log):
    shown = on_terminal("compare", log, "--by", "type=order")
    assert "Commoner on side a, with type=order" in shown.text
    assert "only a" in shown.text
    assert b"cart\x1b" not in shown.received
    assert b"Reading" in shown.received
    assert "Reading" not in shown.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "-"], "needs --by"),
        (["compare", "-", "--by", "type=order", "--at", "2025-03-15"], "either --by or --at"),
        (["compare", "-", "--by", "kind=order"], "kind"),
        (["compare", "-", "--at", "2030-01-01"], "side a empty"),
        (["compare", "--state", "s", "--by", "type=order"], "--by is for files"),
        (["due", "[pay]", "-"], "two steps or more"),
        (["highlights"], "either files or --state"),
        (["mine", "-", "--stats", "--output-format", "spmf"], "SPMF has no place"),
    ],
)
def test_wrong_usage(arguments, message):
    assert message in rnpstream(*arguments, stdin=LOG, status=2).stderr
