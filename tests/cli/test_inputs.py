"""`[[input]]`: sources with reading options of their own make one sequence for each user."""

import json
import signal

import pytest

from tests.support import oracle
from tests.support.broker import unique
from tests.support.command import records, rnpstream, started
from tests.support.daemon import START, config, epochs, exact, files_naming, read, shop, write

EVENTS = shop(120)
CLICKS = [event for n, event in enumerate(EVENTS) if n % 3]
ORDERS = EVENTS[::3]
TOP = "minsup = 4\nmax-length = 3\n"
BY_CLICKS = '[[input]]\nsource = "clicks/*.jsonl"\nuser = "visitor"\nitem = "pages"\n'
BY_ORDERS = (
    '[[input]]\nsource = "orders.csv"\nuser = "customer"\ntime = "at"\nitem = ["skus"]\n'
    'item_separator = " "\n'
)


def click(event):
    return {"visitor": event["user"], "time": event["time"], "pages": event["items"]}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "clicks").mkdir()
    write(tmp_path / "clicks" / "1.jsonl", map(click, CLICKS[:40]))
    write(tmp_path / "clicks" / "2.jsonl", map(click, CLICKS[40:]))
    rows = (f"{e['user']},{e['time']},{' '.join(e['items'])}" for e in ORDERS)
    write(tmp_path / "orders.csv", ["customer,at,skus", *rows])
    write(tmp_path / "all.jsonl", EVENTS)
    return tmp_path


def using(folder, text, *arguments, how=rnpstream, **settings):
    (folder / "c.toml").write_text(text)
    return how(*arguments, "--config", "c.toml", cwd=folder, **settings)


@pytest.mark.parametrize(
    "command",
    [
        "mine",
        "features",
        "explain [b][c]",
        f"compare --at {START + 60}",
        "run --window 30s --batch 7 --track [b][c] --matches -",
    ],
)
def test_every_command_gives_what_it_gives_for_one_file_of_all_events(folder, command):
    expected = using(folder, TOP, *command.split(), "all.jsonl").stdout
    assert using(folder, TOP + BY_CLICKS + BY_ORDERS, *command.split()).stdout == expected != ""


def test_compare_splits_by_a_field_that_only_one_input_has(folder):
    inputs = BY_CLICKS + BY_ORDERS
    expected = using(folder, "", "compare", "--by", "user=u1,u2", "all.jsonl", "--json").stderr
    found = using(folder, inputs, "compare", "--by", "visitor=u1,u2", "--json").stderr
    assert found.splitlines()[-1] == expected.splitlines()[-1].replace("user=", "visitor=")


def test_inspect_describes_each_input_and_the_report_claims_no_field_for_all(folder):
    text = using(folder, BY_CLICKS + BY_ORDERS, "inspect").stdout
    first, second = text.split("Input 2: orders.csv")
    assert first.startswith("Input 1: clicks/*.jsonl")
    assert "Read 80 records" in first
    assert "Read 40 records" in second
    page = using(folder, 'user = "nobody"\n' + BY_CLICKS + BY_ORDERS, "report", "--output", "-")
    assert "From 3 files" in page.stdout
    assert "nobody" not in page.stdout


def test_an_input_overrides_flags_takes_options_away_and_joins_the_command_line(folder):
    expected = using(folder, TOP, "mine", "all.jsonl").stdout
    own = TOP + 'where = "pages!=z"\n' + BY_ORDERS + 'where = ""\n'
    flags = "mine", "--user", "visitor", "--item", "pages", "clicks", "orders.csv"
    assert using(folder, own, *flags).stdout == expected
    for_mine = (BY_CLICKS + BY_ORDERS).replace("[[input]]", "[[mine.input]]")
    live = '[[input]]\nsource = "kafka://127.0.0.1:9/clicks"\n'
    assert using(folder, TOP + live + for_mine, "mine").stdout == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BY_CLICKS + 'usr = "a"\n', "[[input]] 1: unknown option 'usr' (did you mean 'user'?)"),
        (BY_CLICKS + "minsup = 3\n", "others go above the first table"),
        (BY_CLICKS + '[[input]]\nuser = "a"\n', "[[input]] 2 needs a source"),
        ('[input]\nsource = "a"\n', "headed [[input]]"),
        (BY_CLICKS + 'timezone = "Mars"\n', "[[input]] 1: timezone: "),
        (BY_CLICKS + 'group = "record"\n', "group is the same for all inputs"),
        (BY_CLICKS + 'dedupe-for = "1h"\n', "dedupe-for is the same for all inputs"),
        (BY_CLICKS * 2, "clicks/*.jsonl is given twice"),
        (f'group = "record"\n{BY_CLICKS}{BY_ORDERS}tie-break = "at"\n', "has a tie-break"),
        (f'group = "1d"\n{BY_CLICKS}{BY_ORDERS}timezone = "Asia/Tokyo"\n', "different time zones"),
        (BY_CLICKS + BY_ORDERS.replace('time = "at"\n', ""), "orders.csv has no times, unlike"),
        (BY_CLICKS.replace("clicks/", "none/"), "can't read none/*.jsonl"),
        (BY_CLICKS + '[[input]]\nsource = "-"\n', "stdin is a pipe"),
        (
            "".join(f'[[input]]\nsource = "kafka://127.0.0.1:{n}/t{n}"\n' for n in (8, 9)),
            "must be on one cluster",
        ),
        ("", "Missing argument"),
    ],
)
def test_a_wrong_input_is_refused_with_its_place_and_cause(folder, text, message):
    assert message in using(folder, text, "run", status=2).stderr


@pytest.mark.parametrize("command", ["mine", "inspect", "highlights"])
def test_the_file_commands_refuse_a_topic(folder, command):
    text = BY_CLICKS + '[[input]]\nsource = "kafka://127.0.0.1:9/orders"\n'
    assert "reads files" in using(folder, text, command, status=2).stderr


def test_a_restart_may_add_an_input_but_not_change_how_one_is_read(folder):
    run = "run", "--state", "state", "--output", "out"
    using(folder, TOP, *run, "clicks", "--user", "visitor", "--item", "pages")
    changed = using(folder, TOP + BY_CLICKS + "mask = true\n", *run, status=2).stderr
    assert "--mask can't change for clicks/*.jsonl" in changed
    using(folder, TOP + BY_CLICKS + BY_ORDERS, *run)
    assert oracle.fold(read(folder / "out")) == exact(EVENTS, config())
    assert read(folder / "out")[-1]["records"] == 120
    changed = TOP + BY_CLICKS + BY_ORDERS.replace('"customer"', '"skus"')
    assert "--user can't change for orders.csv" in using(folder, changed, *run, status=2).stderr
    assert "[[input]] can't be left out" in using(folder, TOP, *run, "all.jsonl", status=2).stderr
    stored = 'state = "state"\n' + BY_CLICKS
    assert (
        using(folder, stored, "explain", "[b][c]").stdout
        == using(folder, "", "explain", "[b][c]", "all.jsonl").stdout
    )


def test_resends_and_logins_are_followed_across_inputs(folder):
    write(folder / "web.jsonl", [{"device": "d", "time": START, "item": "cart"}])
    purchase = {"user": "ann", "time": START + 5, "item": "buy", "id": "1"}
    write(folder / "web.jsonl", [purchase, {"device": "d", "user": "ann", "time": START + 9}])
    write(folder / "shop.csv", ["who,at,sku,order", f"ann,{START + 7},buy,1"])
    text = (
        'minsup = 1\n[[input]]\nsource = "shop.csv"\nuser = "who"\ntime = "at"\nitem = "sku"\n'
        'event-id = "order"\n[[input]]\nsource = "web.jsonl"\nanonymous-id = "device"\n'
        'event-id = "id"\n'
    )
    expected = {("cart",): 1, ("buy",): 1, ("cart", "buy"): 1}
    for command in "mine", "run":
        found = [each for each in using(folder, text, command, how=records) if "pattern" in each]
        assert {tuple(s[0] for s in each["pattern"]): each["support"] for each in found} == expected


def test_an_input_may_hold_only_links(folder):
    write(folder / "logins.csv", ["device,user,time", f"d,ann,{START + 5}"])
    write(folder / "web.csv", ["device,user,time,item", f"d,,{START},a", f",ann,{START + 9},b"])
    text = 'anonymous-id = "device"\nminsup = 1\n'
    text += '[[input]]\nsource = "logins.csv"\n[[input]]\nsource = "web.csv"\n'
    found = using(folder, text, "run", "--window", "1d", how=records)
    assert [["a"], ["b"]] in [each.get("pattern") for each in found]
    assert "Input 2: web.csv" in using(folder, text, "inspect").stdout
    wrong = using(folder, BY_ORDERS.replace("skus", "sku") + BY_CLICKS, "inspect", status=2)
    assert "Read 80 records" in wrong.stdout


def test_an_erasure_reaches_the_row_that_each_input_fills_down_from(folder):
    write(folder / "rows.csv", ["order,user,time,item", f"1,Zebedee,{START},a", "1,,,b"])
    text = TOP + BY_CLICKS + '[[input]]\nsource = "rows.csv"\nfill-down = "order"\n'
    using(folder, text, "run", "--state", "state")
    assert files_naming(folder / "state", "Zebedee")
    using(folder, text, "erase", "Zebedee", "--state", "state")
    assert files_naming(folder / "state", "Zebedee") == []


def test_a_reload_refuses_a_changed_input(folder):
    (folder / "c.toml").write_text(TOP + BY_CLICKS + BY_ORDERS)
    with started("run", "--follow", "--listen", "off", "--config", "c.toml", cwd=folder) as daemon:
        assert any(json.loads(line).get("records") == 120 for line in daemon.stdout)
        (folder / "c.toml").write_text(TOP + BY_CLICKS)
        daemon.send_signal(signal.SIGHUP)
        assert any("[[input]] can't change without a restart" in line for line in daemon.stderr)


def test_topics_keep_their_offsets_as_they_move_into_inputs_and_others_join(folder, broker):
    clicks, orders = broker.topic(2), broker.topic(1)
    broker.produce(clicks, map(click, CLICKS[:40]))
    broker.produce(orders, ORDERS)
    run = "run", "--until-end", "--state", "state", "--output", "out", "--group-id", unique("g")
    using(folder, TOP, *run, broker.url(clicks), "--user", "visitor", "--item", "pages")
    broker.produce(clicks, map(click, CLICKS[40:]))
    text = TOP + BY_CLICKS.replace("clicks/*.jsonl", broker.url(clicks))
    changed = using(folder, text + "mask = true\n", *run, status=2).stderr
    assert f"--mask can't change for the topic {clicks}" in changed
    for _ in range(2):
        using(folder, text, *run, broker.url(orders))
        assert oracle.fold(read(folder / "out")) == exact(EVENTS, config())
        assert epochs(read(folder / "out"))[-1]["records"] == 120
