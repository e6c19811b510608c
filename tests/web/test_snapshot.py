from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.daemon.observers import RecordCounts, Status
from rnpstream.model.options import Retention
from rnpstream.model.pattern import pattern_id
from rnpstream.util.times import DAY, HOUR
from rnpstream.web import history as limits
from rnpstream.web.history import History
from rnpstream.web.ranking import PatternSearch, Query, Ranking
from rnpstream.web.snapshot import SiteSnapshot
from tests.support.site import changes_between, id_of

ITEMS = st.sampled_from(["a", "Ab", "c"])
ITEMSETS = st.sets(ITEMS, min_size=1, max_size=2).map(sorted).map(tuple)
PATTERNS = st.lists(ITEMSETS, min_size=1, max_size=2).map(tuple)
EPOCHS = st.lists(st.dictionaries(PATTERNS, st.tuples(*[st.integers(1, 3)] * 3)), max_size=4)
QUERIES = st.builds(
    Query,
    item=st.lists(ITEMS, max_size=1).map(tuple),
    q=st.sampled_from(["", "A", "b c"]),
    min_length=st.integers(0, 3),
    sort=st.sampled_from(["support", "users", "repeat_users", "length"]),
    order=st.sampled_from(["desc", "asc"]),
    limit=st.integers(0, 9),
    offset=st.integers(0, 2),
)


def naive_page(patterns, query):
    rows = []
    for pattern, (support, users, repeat_users) in patterns.items():
        items = [item for itemset in pattern for item in itemset]
        words = all(word in " ".join(items).lower() for word in query.q.lower().split())
        if words and set(query.item) <= set(items) and len(items) >= query.min_length:
            keys = {"support": support, "users": users, "repeat_users": repeat_users}
            key = keys.get(query.sort, len(items)) * (1 if query.order == "asc" else -1)
            rows.append((key, -support, len(items), pattern_id(pattern), pattern))
    page = sorted(rows)[query.offset :][: query.limit]
    return len(rows), [(pattern, *patterns[pattern]) for *_, pattern in page]


@settings(max_examples=60)
@given(EPOCHS, QUERIES)
def test_folded_changes_answer_as_a_fresh_sort_would(epochs, query):
    ranking = Ranking()
    search = PatternSearch(ranking)
    for number, (old, new) in enumerate(pairwise([{}, *epochs]), 1):
        ranking.fold(number, changes_between(old, new, number))
        for one in (query, Query()):
            epoch, total, rows = search.page(one)
            found = [(row.itemsets, row.support, row.users, row.repeat_users) for row in rows]
            assert (epoch, total, found) == (number, *naive_page(new, one))


def ranking_of(size):
    ranking = Ranking()
    ranking.fold(1, changes_between({}, {((f"{n}",),): (n + 1, 1, 1) for n in range(size)}, 1))
    return ranking


class SlowRanking(Ranking):
    """Keeps a clock, on which every scan takes a second."""

    now = 0

    def whole(self):
        self.sleep(1)
        return super().whole()

    def sleep(self, seconds):
        self.now += seconds


def test_large_searches_are_reused_for_a_while_and_leave_time_for_mining(monkeypatch):
    ranking = SlowRanking()
    monkeypatch.setattr("rnpstream.web.ranking._FEW", -1)
    monkeypatch.setattr("rnpstream.web.ranking.time", ranking)
    search = PatternSearch(ranking, now=lambda: ranking.now)
    search.page(Query(q="a"))
    ranking.fold(1, [])
    assert search.page(Query(q="a"))[0] == 0
    assert search.page(Query(q="b"))[0] == 1
    assert ranking.now == 3
    ranking.sleep(7)
    assert search.page(Query(q="a"))[0] == 1


def sampled_times(window, hours):
    history = History(ranking_of(1), window)
    for hour in range(hours):
        history.record(hour + 1, hour * HOUR)
    return [sample.watermark for sample in history.samples]


def test_a_year_of_history_is_a_fixed_number_of_samples_with_no_wide_gap():
    times = sampled_times(None, 365 * 24)
    assert len(times) == limits.SAMPLES
    assert times[0] == 0
    assert max(b - a for a, b in pairwise([*times, 365 * DAY])) < 3 * 365 * DAY / limits.SAMPLES


def test_under_a_window_history_reaches_back_ten_windows():
    times = sampled_times(DAY, 60 * 24)
    assert 9.5 * DAY < times[-1] - times[0] <= 10 * DAY
    assert times[-1] > 59.5 * DAY


def test_history_covers_the_leaders_and_what_was_last_looked_at(monkeypatch):
    monkeypatch.setattr(limits, "LEADERS", 2)
    monkeypatch.setattr(limits, "FOLLOWED", 2)
    history = History(ranking_of(9), None)
    history.follow(id_of(f"[{n}]") for n in (0, 1, 0, 2))
    history.record(1, None)
    [sample] = history.samples
    assert [n for n in range(9) if sample.counts_of(id_of(f"[{n}]"))[0]] == [0, 2, 7, 8]


def test_throughput_is_recent_and_falls_to_zero_when_idle():
    now = 0
    snapshot = SiteSnapshot(Retention(), "", now=lambda: now)
    throughputs = []
    for now in range(40):
        snapshot.turned(Status(None, RecordCounts(10**6 + 50 * min(now, 20)), {}), None)
        throughputs.append(snapshot.throughput)
    assert (throughputs[1], throughputs[20], throughputs[25], throughputs[39]) == (50, 50, 25, 0)
