"""What the library's tests share."""

from hypothesis import strategies as st

PAPER = [
    [list(itemset) for itemset in sequence.split()]
    for sequence in ("ac ac c ace c", "bf ace c de", "acd f abc ce acef ce")
]

itemsets = st.lists(st.sampled_from("abc"), min_size=1, max_size=3)
databases = st.lists(st.lists(itemsets, max_size=5), max_size=5)


def counts_of(patterns):
    """The patterns as the oracle gives them."""
    return {p.itemsets: (p.support, p.users, p.repeat_users) for p in patterns}


def supports_of(patterns):
    return {str(pattern): pattern.support for pattern in patterns}
