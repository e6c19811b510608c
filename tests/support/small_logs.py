"""Small random logs and limits, as a dataset and as the oracle's sequences."""

from hypothesis import strategies as st

from rnpstream.analysis.dataset import Dataset
from rnpstream.engine.sequences import Sequences
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Retention
from rnpstream.util.times import SECOND
from tests.support import oracle

_itemsets = st.sets(st.sampled_from("abc"), min_size=1, max_size=2).map(sorted).map(tuple)
_seconds = st.integers(0, 20).map(SECOND.__mul__)
_long = st.integers(3, 12).map(SECOND.__mul__)

logs = st.lists(st.tuples(st.sampled_from("uvw"), _seconds, _itemsets), min_size=8, max_size=40)
patterns = st.lists(_itemsets, min_size=1, max_size=4).map(tuple)
limits = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "within": _long,
        "max_gap": _long,
        "session_gap": _long,
        "min_gap": st.just(2 * SECOND),
        "max_skip": st.integers(0, 2),
    },
)


def dataset_of_log(log, shards=None, **limits):
    sequences = Sequences(Retention(), shards, Limits(**limits))
    sequences.apply(Events.of(log), None)
    return Dataset.of(sequences)


def sequences_by_user(log):
    users = dict.fromkeys(user for user, _, _ in log)
    return dict(zip(users, oracle.sequences_of(log), strict=True))
