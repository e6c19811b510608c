"""Several file inputs are one stream in order of time, however it is cut, stopped and resumed."""

import heapq
import json
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.sources.inputs import InputSpec
from rnpstream.sources.merged import FileInputs
from tests.support.daemon import START, write

CLICKS = Reading(where=("kind=click",), anonymous_id="device", erase_when=("kind=erase",))
ORDERS = Reading(user="customer", time="at", items=("skus",), item_separator=" ")
KINDS = ["click", "click", "other", "login", "erase", "bad"]


def spec(path, reading):
    return InputSpec((str(path),), reading, path.name)


def clicks(path, records):
    def record(number, second, kind):
        user = {"user": f"c{number}"} if kind != "bad" else {"user": {"number": number}}
        device = "d" if kind == "login" else ""
        kind = "click" if kind == "bad" else kind
        return user | {"time": START + second, "item": "page", "kind": kind, "device": device}

    path.write_text("")
    return spec(write(path, (record(n, *each) for n, each in enumerate(records))), CLICKS)


def orders(path, seconds):
    rows = [f"o{n},{START + second},x{n} y{n}\n" for n, second in enumerate(seconds)]
    path.write_text("".join(["customer,at,skus\n", *rows]))
    return spec(path, ORDERS)


def told(batch):
    """What the batch says of each of its records."""
    records, items = [None] * batch.records, iter(batch.events.items)
    for origin, user, size in zip(
        batch.origins, batch.events.users, batch.events.sizes, strict=True
    ):
        records[origin] = (user, *(next(items) for _ in range(size)))
        assert user.encode() in batch.reject(origin, "").raw
    for erasure in batch.erasures:
        records[erasure.record] = (erasure.user, "erase")
    for record, _, user in zip(*batch.links or (), strict=True):
        records[record] = (user, "login")
    return records


def read_on(inputs, position=None, limit=1000, reads=10**9):
    records, rejected = [], 0
    with closing(FileInputs(inputs)) as source:
        if position:
            source.seek(json.loads(json.dumps(position)))
        while reads and (batches := source.read(limit, 1)) is not None:
            assert sum(batch.records for batch in batches) <= limit
            records += (record for batch in batches for record in told(batch))
            rejected += sum(len(batch.rejected) for batch in batches)
            reads -= 1
        return records, rejected, source.position()


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 30), st.sampled_from(KINDS)), max_size=30).map(sorted),
    st.lists(st.integers(0, 30), min_size=1, max_size=30).map(sorted),
    st.integers(1, 12),
    st.integers(1, 6),
)
def test_records_of_every_kind_come_in_order_of_time(scratch, first, second, limit, reads):
    inputs = [clicks(scratch / "c.jsonl", first), orders(scratch / "o.csv", second)]
    what = {"click": "page", "login": "login", "erase": "erase"}
    expected = heapq.merge(
        [(t, (f"c{n}", what[kind]) if kind in what else None) for n, (t, kind) in enumerate(first)],
        [(t, (f"o{n}", f"x{n}", f"y{n}")) for n, t in enumerate(second)],
        key=lambda pair: pair[0],
    )
    before, rejected, position = read_on(inputs, limit=limit, reads=reads)
    after, more, position = read_on(inputs, position, limit + 1)
    assert before + after == [record for _, record in expected]
    assert rejected + more == [kind for _, kind in first].count("bad")
    assert read_on(inputs, position)[0] == []


@settings(max_examples=20)
@given(*[st.lists(st.integers(0, 99), min_size=1, max_size=60)] * 2, st.integers(1, 30))
def test_the_order_of_unsorted_inputs_depends_on_the_content_alone(scratch, first, second, limit):
    inputs = [clicks(scratch / "c.jsonl", [(t, "click") for t in first])]
    inputs.append(orders(scratch / "o.csv", second))
    before, _, position = read_on(inputs, limit=limit, reads=1)
    assert before + read_on(inputs, position, limit)[0] == read_on(inputs)[0]


@pytest.mark.parametrize("wrong", [10**9, -(10**8)])
@pytest.mark.parametrize("place", [0, 7])
def test_a_wrong_date_does_not_move_the_other_records(tmp_path, wrong, place):
    seconds = list(range(0, 60, 2))
    inputs = [clicks(tmp_path / "c.jsonl", [(t + 1, "click") for t in seconds])]
    inputs.append(orders(tmp_path / "o.csv", seconds))
    expected = [record for record in read_on(inputs)[0] if record[0] != f"o{place}"]
    seconds[place] = wrong
    orders(tmp_path / "o.csv", seconds)
    assert [record for record in read_on(inputs)[0] if record[0] != f"o{place}"] == expected


def test_an_input_keeps_its_place_when_it_is_renamed_joined_or_left_out_for_a_while(tmp_path):
    one, other = orders(tmp_path / "o.csv", [1, 3]), clicks(tmp_path / "c.jsonl", [(2, "click")])
    position = read_on([InputSpec(one.sources, ORDERS)])[2]
    assert position.keys() == {"files", "carried", "decoder"}
    records, _, position = read_on([one, other], position)
    assert records == [("c0", "page")]
    position = read_on([other], position)[2]
    orders(tmp_path / "o.csv", [1, 3, 5])
    records = read_on([other, InputSpec(one.sources, ORDERS, "*.csv")], position)[0]
    assert records == [("o2", "x2", "y2")]


def test_inputs_without_times_follow_one_another_but_never_join_those_with_times(tmp_path):
    plain = [
        spec(
            write(tmp_path / f"{name}.jsonl", [{"user": name, "item": n} for n in "12"]), Reading()
        )
        for name in "ba"
    ]
    assert read_on(plain, limit=3)[0] == [("b", "1"), ("b", "2"), ("a", "1"), ("a", "2")]
    timed = orders(tmp_path / "o.csv", [1])
    with pytest.raises(UsageError, match=r"b\.jsonl has no times, unlike o\.csv"):
        read_on([timed, plain[0]], reads=1)
    with pytest.raises(UsageError, match=r"b\.jsonl has no times, unlike o\.csv"):
        read_on([plain[0]], read_on([timed])[2], reads=1)


def test_followed_inputs_are_merged_and_then_read_as_they_grow(tmp_path):
    inputs = [clicks(tmp_path / "c.jsonl", [(2, "click")]), orders(tmp_path / "o.csv", [1, 3])]

    def users(count):
        found = []
        while len(found) < count:
            found += (user for batch in source.read(10, 0.1) for user in batch.events.users)
        return found

    with closing(FileInputs(inputs, follow=True)) as source:
        assert users(3) == ["o0", "c0", "o1"]
        write(tmp_path / "c.jsonl", [{"user": "new", "time": START, "item": "a", "kind": "click"}])
        assert users(1) == ["new"]
        write(tmp_path / "o.csv", [f"newer,{START + 9},z"])
        assert users(1) == ["newer"]
