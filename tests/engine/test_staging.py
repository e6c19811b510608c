"""Loading many chunks at once leaves what applying each in turn does."""

from functools import partial

from hypothesis import given
from hypothesis import strategies as st

from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import LocalShards
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from tests.support import oracle
from tests.support.tuning import tuned, tunings

events = st.tuples(
    st.sampled_from("uvwxy"),
    st.integers(0, 4),
    st.lists(st.sampled_from("abc"), min_size=1, max_size=2),
)
retentions = st.builds(
    Retention,
    group=st.sampled_from(["time", "record"]),
    window=st.just(5),
    slide=st.just(1),
    max_history=st.sampled_from([None, 2]),
) | st.just(Retention())


@given(
    st.lists(st.lists(events, max_size=6), max_size=7), retentions, tunings, st.sampled_from([1, 2])
)
def test_staged_chunks_make_the_sequences_of_the_definition(chunks, retention, tuning, shards):
    sequences, rows, start = Sequences(retention, partial(LocalShards, count=shards)), [], None
    with tuned(tuning):
        for now, chunk in enumerate(chunks):
            new, start = (
                [(u, 2 * now - age, i) for u, age, i in chunk],
                retention.window_start(2 * now),
            )
            sequences.load(Events.of(new), start)
            rows += new
        sequences.apply(Events.of([]), None)
        held = Events.concat(sequences.held())
    items, found = iter(held.items), {}
    for user, size in zip(held.users, held.sizes, strict=True):
        found.setdefault(user, []).append({next(items) for _ in range(size)})
    kept = retention.group, start, retention.max_history
    expected = {u: oracle.sequences_of([r for r in rows if r[0] == u], *kept) for u in "uvwxy"}
    assert found == {user: own[0] for user, own in expected.items() if own}
    assert len(sequences) == len(found)
    assert sequences.item_supports.sum() == len(held.items)
