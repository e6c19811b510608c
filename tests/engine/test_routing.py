import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.engine.encoded_batch import EncodedBatch, split

names = st.text("ab\0\xff\ud83d\ude00é日", max_size=3)
events = st.lists(st.tuples(names, st.lists(st.integers(0, 9), min_size=1, max_size=3)))


def batch_of(rows):
    return EncodedBatch(
        [user for user, _ in rows],
        None,
        np.arange(len(rows)),
        np.array([item for _, items in rows for item in items], np.int32),
        np.array([len(items) for _, items in rows], np.int64),
    )


@given(events, st.integers(2, 5))
def test_each_event_goes_whole_and_in_order_to_the_shard_of_its_user(rows, shards):
    def home(user):
        return [len(part.sizes) for part in split(batch_of([(user, [0])]), shards)].index(1)

    for shard, part in enumerate(pickle.loads(pickle.dumps(split(batch_of(rows), shards)))):
        own = [at for at, (user, _) in enumerate(rows) if home(user) == shard]
        expected = batch_of([rows[at] for at in own])
        data, starts, ends = part.users
        users = [
            str(data[a:b], "utf-8", "surrogatepass") for a, b in zip(starts, ends, strict=True)
        ]
        assert (users, part.times.tolist()) == (expected.users, own)
        assert part.items.tolist() == expected.items.tolist()
        assert part.sizes.tolist() == expected.sizes.tolist()


@pytest.mark.parametrize("shards", [2, 3, 4, 64])
@pytest.mark.parametrize("name", ["{}", "{}000", "user-{:08x}@example.org"])
def test_similar_names_are_spread_evenly(name, shards):
    parts = split(batch_of([(name.format(4 * n), [0]) for n in range(64_000)]), shards)
    assert max(len(part.sizes) for part in parts) < 1.15 * 64_000 / shards
