from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.analysis.dataset import Dataset
from rnpstream.model.limits import Limits
from rnpstream.reporting.flow import FEW_USERS, ITEMS, flow_of
from rnpstream.util.times import HOUR
from tests.support.planted import planted_sequences, sequences_of


def dataset_of(texts):
    rows = [
        (f"u{n}", at * HOUR, item) for n, text in enumerate(texts) for at, item in enumerate(text)
    ]
    return Dataset.of(sequences_of(rows))


def text_of(pattern):
    return "".join(item for [item] in pattern.itemsets)


@settings(max_examples=25)
@given(st.lists(st.text("abcd", min_size=1, max_size=12), min_size=1, max_size=2 * FEW_USERS))
def test_every_count_is_that_of_the_steps_side_by_side(texts):
    flow = flow_of(dataset_of(texts))
    for pattern in flow.moves + flow.paths + flow.loops:
        wanted = text_of(pattern)
        found = [sum(text.startswith(wanted, at) for at in range(len(text))) for text in texts]
        assert (pattern.support, pattern.users) == (sum(found), sum(map(bool, found)))


def test_a_process_shows_its_path_and_its_loop_and_one_busy_user_does_not():
    flow = flow_of(dataset_of(["abcd"] * 22 + ["abcbcd"] * 8 + ["xy" * 500]))
    assert {text_of(move): move.users for move in flow.moves} == {
        "ab": 30,
        "bc": 30,
        "cd": 30,
        "cb": 8,
    }
    assert list(map(text_of, flow.paths)) == ["abcd"]
    assert list(map(text_of, flow.loops)) == ["bcb"]


def test_with_few_users_it_goes_by_support():
    flow = flow_of(dataset_of(["xyxyxy"]))
    assert not flow.by_users
    assert [(text_of(move), move.support) for move in flow.moves] == [("xy", 3), ("yx", 2)]


def test_the_diagram_stays_small_and_begins_with_the_strongest():
    flow = flow_of(Dataset.of(planted_sequences()))
    assert len({step for move in flow.moves for step in move.itemsets}) == ITEMS
    assert {text_of(move) for move in flow.moves[:2]} == {"kettlefilter", "filtermug"}
    assert all(first.users >= second.users for first, second in pairwise(flow.moves))


def test_it_keeps_to_the_limits():
    limited = Dataset.of(planted_sequences()).under(Limits(max_gap=HOUR))
    assert list(map(text_of, flow_of(limited).moves)) == ["kettlefilter"]
