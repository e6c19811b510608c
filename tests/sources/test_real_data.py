"""Public event logs, as their makers saved them. The figures are those of tools/reference.py."""

import pytest

from rnpstream.api.batch import mine_events
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Tally
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.util.times import DAY
from tests.support.reading import read_events
from tools.reference import read_spmf

RETAIL = Reading(user="CustomerID", time="InvoiceDate", items=("StockCode",))

LOGS = {
    "e-shop clothing 2008.csv": (
        Reading(user="session ID", items=("page 2 (clothing model)",)),
        Mining(minsup=300),
        (304, "A2", "A5", 822, 740, 63),
    ),
    "groceries.csv": (
        Reading(user="Member_number", time="Date", items=("itemDescription",)),
        Mining(minsup=100),
        (274, "whole milk", "whole milk", 577, 459, 99),
    ),
    "rees46.csv": (
        Reading(user="user_id", time="event_time", items=("{event_type}:{brand}",)),
        Mining(minsup=50, max_length=3),
        (17, "view:samsung", "view:samsung", 344, 134, 77),
    ),
    "otto.jsonl": (
        Reading(user="session", time="events[].ts", items=("events[].type",)),
        Mining(minsup=20, max_length=3),
        (14, "clicks", "clicks", 780, 20, 12),
    ),
    "hdfs/hdfs_events_2percent.parquet": (
        Reading(user="seq_id", time="m_timestamp", items=("component",)),
        Mining(minsup=10_000, max_length=3),
        (37, "dfs.FSNamesystem:", "dfs.FSDataset:", 27466, 9266, 9245),
    ),
}


def outline(events, mining, window=None):
    """How many RNPs there are, and the best that has several itemsets."""
    patterns = mine_events(events, mining, Retention(window=window), PatternFilters())
    best = next(pattern for pattern in patterns if len(pattern.itemsets) > 1)
    itemsets = map(" ".join, best.itemsets)
    return (len(patterns), *itemsets, best.support, best.users, best.repeat_users)


@pytest.mark.parametrize("name", LOGS)
def test_event_logs(data, name):
    reading, mining, expected = LOGS[name]
    tally = Tally()
    assert outline(read_events([data / name], reading, tally), mining) == expected
    assert tally.rejected == 0


def test_online_retail(data):
    tally = Tally()
    events = list(read_events(sorted(data.glob("online-retail/*.csv")), RETAIL, tally))
    assert (tally.records, tally.skips, tally.rejected) == (541_909, {"no user": 135_080}, 0)
    assert outline(events, Mining(minsup=300)) == (733, "85123A", "85123A", 1162, 416, 230)
    assert outline(events, Mining(minsup=60), 30 * DAY) == (328, "23084", "23084", 132, 85, 29)


@pytest.mark.parametrize("number", [1, 3, 7, 17])
def test_the_papers_databases_read_as_the_reference_reads_them(data, number):
    path = data / f"paper/SDB{number}.txt"
    events = Events.concat(read_events([path], Reading(), Tally()))
    numbered = enumerate(read_spmf(path), 1)
    expected = Events.of((str(n), None, each) for n, itemsets in numbered for each in itemsets)
    assert (events.users, events.items) == (expected.users, expected.items)
    assert events.sizes.tolist() == expected.sizes.tolist()
