"""Filtering patterns afterwards gives what mining with the filters does."""

from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream import mine
from rnpstream.analysis.selection import filtered
from rnpstream.model.options import PatternFilters
from tests.support.library_cases import databases

filters = st.fixed_dictionaries(
    {},
    optional={
        "only": st.sampled_from(["closed", "maximal"]),
        "min_steps": st.just(2),
        "min_repeat_users": st.just(1),
        "ends_with": st.just(("a",)),
    },
)


@settings(max_examples=40)
@given(databases, filters)
def test_the_filters_agree_with_mining(sequences, filters):
    everything = mine(sequences, 2, max_length=4)
    assert filtered(everything, PatternFilters(**filters)) == mine(
        sequences, 2, max_length=4, **filters
    )
