import pickle
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream import Miner, RnpstreamError, UsageError, mine
from tests.support import oracle
from tests.support.library_cases import PAPER, counts_of, itemsets, supports_of

NOON = 1_704_456_000  # 2024-01-05 12:00 UTC


def mined(events, minsup=1, **options):
    miner = Miner(minsup, **options)
    for event in events:
        miner.append(*event)
    miner.refresh()
    return supports_of(miner.patterns())


def at_once(first, second, **options):
    """Whether events at two times fall into one itemset."""
    return "[a b]" in mined([("u", ["a"], first), ("u", ["b"], second)], **options)


def test_the_papers_example_an_itemset_at_a_time():
    miner, folded = Miner(minsup=6), {}
    for user, sequence in enumerate(PAPER):
        for itemset in sequence:
            miner.append(user, itemset)
            oracle.fold(msgspec.to_builtins(miner.refresh()), folded)
    assert miner.patterns() == mine(PAPER, 6)
    assert folded == counts_of(miner.patterns())
    assert miner.refresh() == []


# The same event, as the quick path and the slow one take it.
SPELLINGS = [
    lambda user, time, items: (user, items, time),
    lambda user, time, items: (f" {user}", ["", *(f"{item}  " for item in items)], float(time)),
    lambda user, time, items: (user, iter(items), datetime.fromtimestamp(time, UTC)),
    lambda user, time, items: (np.str_(user), {*items, None}, np.int64(time)),
]
events = st.tuples(st.sampled_from("uvw"), st.integers(0, 30), itemsets, st.sampled_from(SPELLINGS))


@settings(max_examples=150)
@given(
    st.lists(st.lists(events, max_size=6), max_size=5),
    st.sampled_from([2, 3, "100%"]),
    st.sampled_from(["time", "record", 4]),
    st.none() | st.integers(1, 20),
    st.none() | st.integers(1, 4),
)
def test_every_epoch_agrees_with_the_oracle(epochs, minsup, group, window, history):
    miner = Miner(minsup, max_length=3, group=group, window=window, max_history=history)
    seen, folded = [], {}
    for number, epoch in enumerate(epochs, 1):
        for user, time, items, spell in epoch:
            miner.append(*spell(user, time, items))
            seen.append((user, time // 4 * 4 if group == 4 else time, items))
        changes = miner.refresh()
        start = max(time for _, time, _ in seen) - window if window and seen else None
        sequences = oracle.sequences_of(seen, group, start, history)
        threshold, expected = oracle.mine(sequences, minsup, max_length=3)
        assert oracle.fold(msgspec.to_builtins(changes), folded) == expected
        assert (counts_of(miner.patterns()), miner.minsup) == (expected, threshold)
        assert all(change.epoch == number for change in changes)


def test_events_wait_for_the_refresh_and_are_copied():
    miner, items = Miner(1), ["a"]
    miner.append("u", items)
    miner.append("v", items)
    items[0] = "b"
    assert miner.patterns() == []
    miner.refresh()
    assert supports_of(miner.patterns()) == {"[a]": 2}


@pytest.mark.parametrize(
    "time",
    [
        float(NOON),
        np.int32(NOON),
        np.float64(NOON),
        datetime(2024, 1, 5, 12, tzinfo=UTC),
        datetime(2024, 1, 5, 7, tzinfo=timezone(timedelta(hours=-5))),
        datetime(2024, 1, 5, 13),
        np.datetime64("2024-01-05T13:00"),
        pd.Timestamp("2024-01-05 13:00"),
        pd.Timestamp("2024-01-05 21:00", tz="Asia/Tokyo"),
    ],
    ids=repr,
)
def test_spellings_of_one_time(time):
    assert at_once(NOON, time, timezone="Europe/Paris")
    assert not at_once(NOON + 1e-6, time, timezone="Europe/Paris")


def test_fine_and_odd_times():
    assert at_once(NOON + 0.123456, datetime(2024, 1, 5, 12, 0, 0, 123456))
    assert at_once(-0.25, datetime(1969, 12, 31, 23, 59, 59, 750000))
    assert at_once(NOON - 12 * 3600, date(2024, 1, 5))
    assert not at_once(NOON, pd.Timestamp(NOON * 10**9 + 1))
    twice = datetime(2024, 10, 27, 2, 30)
    assert not at_once(twice, twice.replace(fold=1), timezone=ZoneInfo("Europe/Paris"))


@pytest.mark.parametrize("group", ["1d", timedelta(days=1), 86_400, pd.Timedelta(days=1)])
def test_a_day_is_a_day_of_the_zone(group):
    late = NOON + 11.5 * 3600
    assert at_once(NOON, late, group=group)
    assert not at_once(NOON, late, group=group, timezone="+01:00")


def test_the_window_moves_by_its_slide():
    miner = Miner(1, window=timedelta(days=7), slide="1d", max_length=1)
    miner.append("u", "old", NOON)
    miner.append("u", "new", NOON + 7.4 * 86_400)
    assert {change.itemsets for change in miner.refresh()} == {(("old",),), (("new",),)}
    miner.append("u", "new", NOON + 7.5 * 86_400)
    miner.append("u", "late", NOON)
    changes = [(change.type, change.itemsets, change.support) for change in miner.refresh()]
    assert changes == [("removed", (("old",),), None), ("updated", (("new",),), 2)]


def test_min_change_holds_back_updates_but_patterns_are_exact():
    miner, published = Miner(1, min_change="50%", max_length=1), []
    for count in range(1, 13):
        miner.append("u", ["a"])
        published += [change.support for change in miner.refresh()]
        assert supports_of(miner.patterns()) == {"[a]": count}
    assert published == [1, 2, 3, 5, 8, 12]


def test_the_pattern_cap_raises_the_threshold():
    miner = Miner(1, max_patterns=3)
    for _ in range(10):
        miner.append("bot", ["a"])
    miner.refresh()
    assert (len(miner.patterns()), miner.minsup, miner.patterns().minsup) == (3, 8, 8)


@pytest.mark.parametrize(
    ("user", "items"),
    [("", ["b"]), (" ", ["b"]), (None, "b"), (np.nan, "b"), ("v", []), ("v", [" "]), ("v", None)],
)
def test_a_skipped_event_leaves_no_trace(user, items):
    skipped = (user, items, NOON + 999)
    assert mined([("u", ["a"], NOON), skipped], "100%", window=10) == {"[a]": 1}
    assert mined([skipped, ("u", ["a"])]) == {"[a]": 1}


def test_a_number_is_the_user_or_item_that_it_spells():
    assert mined([(7, 1), ("7", ["1"]), (np.int64(7), [1])], 2) == {"[1]": 3, "[1][1]": 2}


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (("u", ["b"]), "needs a time"),
        (("u", ["b"], NOON * 1000), "must be Unix seconds"),
        (("u", ["b"], 10**400), "years 1900 to 2199"),
        (("u", ["b"], float("inf")), "years 1900 to 2199"),
        (("u", ["b"], datetime.min), "years 1900 to 2199"),
        (("u", ["b"], np.datetime64("9999-01-01")), "years 1900 to 2199"),
        *[
            (("u", ["b"], time), "a time must be")
            for time in ("2024-01-05", True, np.nan, pd.NaT, pd.NA, np.timedelta64(1), Decimal(1))
        ],
        (("u", ["b", ["c"]], NOON), "text or a number"),
        (("u", ["b", True], NOON), "text or a number"),
        ((("u", 1), ["b"], NOON), "text or a number"),
        (("u", ["b", "\udc80"], NOON), "lone surrogate"),
        (("\udc80", ["b"], NOON), "lone surrogate"),
    ],
)
def test_an_error_changes_nothing(event, message):
    miner = Miner(1)
    miner.append("u", ["a"], NOON)
    with pytest.raises(UsageError, match=message):
        miner.append(*event)
    miner.append("u", ["a"], datetime(2024, 1, 6))
    miner.refresh()
    assert supports_of(miner.patterns()) == {"[a]": 2, "[a][a]": 1}


def test_a_failed_first_event_does_not_settle_whether_there_are_times():
    miner = Miner(1)
    with pytest.raises(UsageError):
        miner.append("u", ["a"], "noon")
    miner.append("u", ["a"])
    with pytest.raises(UsageError, match="can't have a time"):
        miner.append("u", ["a"], NOON)


@pytest.mark.parametrize("options", [{"window": "1h"}, {"group": "1d"}])
def test_some_options_need_times(options):
    with pytest.raises(UsageError, match="needs a time"):
        Miner(1, **options).append("u", ["a"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "a week"}, "window: 'a week' is not a duration"),
        ({"window": timedelta(0)}, "window: a duration must be above zero"),
        ({"window": [7]}, r"window: \[7\] is not a timedelta"),
        ({"slide": "1h"}, "a slide needs a window"),
        ({"group": "day"}, "group, if not 'time' or 'record': 'day'"),
        ({"timezone": "Mars/Olympus"}, "not a time zone"),
        ({"min_change": 0.1}, "min_change must be a percentage"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(UsageError, match=message):
        Miner(1, **options)


def test_a_misspelt_option_suggests_the_right_one():
    with pytest.raises(TypeError, match="try 'window'"):
        Miner(1, windows="1h")


def test_half_updated_counts_are_never_given_out(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    miner = Miner(1)
    miner.append("ann", ["a"])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("rnpstream.engine.search.Search._count", interrupt)
        miner.refresh()
    for call in miner.refresh, miner.patterns, pickle.loads(pickle.dumps(miner)).refresh:
        with pytest.raises(RnpstreamError, match="cut off"):
            call()


def test_a_pickle_keeps_the_pending_events():
    miner = Miner(minsup=1)
    miner.append("ann", "tea")
    loaded = pickle.loads(pickle.dumps(miner, protocol=2))
    assert [change.itemsets for change in loaded.refresh()] == [(("tea",),)]
