import logging
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream import UsageError, mine
from rnpstream.api.batch import mine_events
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Tally
from rnpstream.model.options import Mining, PatternFilters, Retention
from tests.support import oracle
from tests.support.library_cases import counts_of, itemsets, supports_of
from tests.support.reading import read_events

MAKERS = {
    "pandas": pd.DataFrame,
    "pandas of objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "nullable pandas": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas on Arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas from Arrow": lambda columns: pa.table(columns).to_pandas(),
    "Polars": pl.DataFrame,
    "lazy Polars": pl.LazyFrame,
    "Arrow": pa.table,
}
each_kind = pytest.mark.parametrize("frame", MAKERS.values(), ids=MAKERS)


@each_kind
@settings(max_examples=15)
@given(
    rows=st.lists(st.tuples(st.integers(1, 3), st.integers(0, 20), itemsets), min_size=1),
    group=st.sampled_from(["time", "record", 5]),
    window=st.none() | st.integers(1, 15),
    history=st.none() | st.integers(1, 4),
)
def test_a_frame_agrees_with_the_oracle(frame, rows, group, window, history):
    users, times, items = map(list, zip(*rows, strict=True))
    events = frame({"user": users, "time": times, "items": items})
    found = mine(events, 2, max_length=3, group=group, window=window, max_history=history)
    rows = [(user, time // 5 * 5 if group == 5 else time, items) for user, time, items in rows]
    start = window and max(time for _, time, _ in rows) - window
    sequences = oracle.sequences_of(rows, group, start, history)
    assert counts_of(found) == oracle.rnps(sequences, 2, max_length=3)


@pytest.mark.parametrize(
    "read",
    [
        pd.read_csv,
        lambda path: pd.read_csv(path, dtype="category"),
        lambda path: pd.read_csv(path, parse_dates=["InvoiceDate"], index_col="InvoiceDate"),
        lambda path: pl.scan_csv(path, infer_schema_length=None, try_parse_dates=True),
    ],
)
def test_a_frame_gives_what_its_file_gives(data, read):
    path, tally = str(data / "online-retail/2010-12-01.csv"), Tally()
    fields = {"user": "CustomerID", "time": "InvoiceDate", "where": ("Quantity!=1",)}
    events = read_events([path], Reading(items=("StockCode",), **fields), tally)
    expected = mine_events(events, Mining(minsup=6, max_length=3), Retention(), PatternFilters())
    found = mine(read(path), 6, max_length=3, item="StockCode", **fields)
    assert len(found) > 30
    assert found == expected
    assert found.skipped == tally.skips
    assert found.skipped.keys() == {"no user", "filtered out"}


def test_real_frames_with_day_first_dates_templates_and_nested_lists(data):
    groceries = pd.read_csv(data / "groceries.csv")
    found = mine(groceries, 100, user="Member_number", time="Date", item="itemDescription")
    assert (len(found), counts_of(found)[("whole milk",), ("whole milk",)]) == (274, (577, 459, 99))

    shop = pd.read_csv(data / "rees46.csv")
    fields = {"user": "user_id", "time": "event_time", "item": "{event_type}:{brand}"}
    found = mine(shop, 50, max_length=3, **fields)
    assert (len(found), supports_of(found)["[view:samsung][view:samsung]"]) == (17, 344)

    fields = {"user": "session", "time": "events[].ts", "item": "events[].type"}
    for otto in pl.read_ndjson(data / "otto.jsonl"), pd.read_json(data / "otto.jsonl", lines=True):
        found = mine(otto, 20, max_length=3, **fields)
        assert (len(found), counts_of(found)[("clicks",), ("clicks",)]) == (14, (780, 20, 12))


@each_kind
def test_gaps_are_counted_and_leave_integers_alone(frame, caplog):
    moments = [datetime(2024, 1, day) for day in (1, 2, 3, 4)]
    events = frame(
        {"user": [1, 1, None, 1, 1], "time": [*moments, None], "item": [7, 7, 7, None, 7]}
    )
    found = mine(events, 1)
    assert supports_of(found) == {"[7]": 2, "[7][7]": 1}
    assert (found.skipped, found.rejected) == ({"no user": 1, "no item": 1}, {"no time": 1})
    assert "Rejected row 4: no time" in caplog.text
    assert "skipped 2 (1 no item, 1 no user), rejected 1 (no time)" in caplog.text
    assert repr(found).endswith("2 rows skipped; 1 row rejected")


def test_rows_that_where_drops_cause_no_warning(caplog):
    events = pl.DataFrame({"user": ["u"] * 3, "item": list("abc"), "paid": [True, False, True]})
    found = mine(events, 1, where=["paid=true", "item!=c"])
    assert (supports_of(found), found.skipped) == ({"[a]": 1}, {"filtered out": 2})
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@each_kind
@pytest.mark.parametrize(("zone", "pattern"), [(UTC, "[a][b]"), (None, "[a b]")])
def test_only_times_without_a_zone_are_read_in_the_timezone(frame, zone, pattern):
    times = [datetime(2024, 1, 5, hour, tzinfo=zone) for hour in (12, 20)]
    events = frame({"user": ["u", "u"], "time": times, "item": ["a", "b"]})
    found = mine(events, 1, min_length=2, group=timedelta(days=1), timezone="Asia/Tokyo")
    assert supports_of(found) == {pattern: 1}


LATE, EARLY = pd.to_datetime(["2024-01-05 23:00", "2024-01-05 01:00"])
TOKYO = pd.Series([LATE, EARLY]).dt.tz_localize("Asia/Tokyo")


@pytest.mark.parametrize(
    "times",
    [
        TOKYO,
        TOKYO.astype("category"),
        pl.Series(TOKYO),
        pd.Series([date(2024, 1, 6), date(2024, 1, 5)]),
        pl.Series([date(2024, 1, 6), date(2024, 1, 5)]),
        pd.Series(pd.PeriodIndex(["2024-02", "2024-01"], freq="M")),
        pd.Series([20240201, 20240131]),
        pd.Series(["13/01/2024", "12/01/2024"], dtype="category"),
    ],
)
def test_kinds_of_time_column(times):
    frame = pl.DataFrame if isinstance(times, pl.Series) else pd.DataFrame
    events = frame({"user": ["u", "u"], "time": times, "item": ["b", "a"]})
    assert supports_of(mine(events, 1, min_length=2, group="1d")) == {"[a][b]": 1}


@pytest.mark.parametrize(
    ("items", "texts"),
    [
        (pd.Series([7, None, 8]).astype("Int8").astype("category"), {"7", "8"}),
        (pd.Series([7, None, 8]).astype("category"), {"7", "8"}),
        (pd.Series([7.0, 8.0, 8.0]), {"7.0", "8.0"}),
        (pd.Series([7.0, None, 0.5]), {"7.0", "0.5"}),
        (pd.Series([2**62 + 1, None, 2**62], dtype="Int64"), {str(2**62 + 1), str(2**62)}),
        (pd.Series([0.1, None, 0.1], dtype="Float32"), {"0.1"}),
        (pd.Series([{"a", "b"}, pd.NA, np.array(["c"])]), {"a", "b", "c"}),
        (pl.Series([0.1, None, 0.1], dtype=pl.Float32), {"0.1"}),
        (pl.Series(["a", None, "b"], dtype=pl.Categorical), {"a", "b"}),
    ],
)
def test_kinds_of_item_column(items, texts):
    frame = pl.DataFrame if isinstance(items, pl.Series) else pd.DataFrame
    found = mine(frame({"user": [1, 2, 3], "item": items}), 1, max_length=1)
    assert ({p.itemsets[0][0] for p in found}, found.rejected) == (texts, {})


def test_numbered_columns_several_item_columns_and_no_times():
    events = pd.DataFrame([["u", "a", "x"], ["u", "a", None]], index=[5, 2])
    before = events.copy()
    found = mine(events, 1, user=0, item=[1, 2], only="maximal")
    assert supports_of(found) == {"[a x][a]": 1}
    assert events.equals(before)


@each_kind
def test_an_empty_frame_has_no_patterns(frame):
    assert mine(frame({"user": [], "time": [], "item": []}), 1, window="1d") == []


DATES = {"user": ["u", "u"], "time": ["02/01/2024", "01/02/2024"], "item": ["a", "b"]}


def test_time_format_settles_ambiguous_dates():
    with pytest.raises(UsageError, match="Say which with time_format="):
        mine(pd.DataFrame(DATES), 1)
    for spelling, pattern in ("%d/%m/%Y", "[a][b]"), ("%m/%d/%Y", "[b][a]"):
        found = mine(pd.DataFrame(DATES), 1, min_length=2, time_format=spelling)
        assert supports_of(found) == {pattern: 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"user": "usr"}, r"no field 'usr' for user= \(did you mean 'user'\?\)"),
        ({"time": "when"}, "no field 'when' for time="),
        ({"window": "1d"}, "window= needs times"),
        ({"group": "1d"}, "a duration for group= needs times"),
        ({"where": "item"}, "where= takes FIELD=VALUE"),
        ({"where": {"item": "a"}}, "where takes text"),
        ({"where": "item=z"}, "Nothing in the input is usable.*filtered out"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(UsageError, match=message):
        mine(pd.DataFrame({"user": ["u"], "item": ["a"]}), 1, **options)
