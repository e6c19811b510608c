"""Records give the same events wherever they are decoded."""

import json
from contextlib import closing
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.decoding import spread
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.engine.shards import LocalShards
from rnpstream.model.options import Retention
from tests.cluster.test_rebuild import Losing
from tests.support.shard_inputs import output_of

FIRST = b'{"user":"u","time":1700000000,"item":"a"}'

fields = {
    "user": st.sampled_from(["u", "v", 7, "", None, {}]),
    "time": st.sampled_from([1700000001, "2024-01-02", "13/01/2024", "02/01/2024", "x", None]),
    "item": st.sampled_from(["a", ["a", "b"], [], None]),
}
objects = st.fixed_dictionaries(fields).map(lambda record: json.dumps(record).encode())
batches = st.lists(st.lists(objects | st.sampled_from([None, b"{", b"\xff"]), max_size=9))


@pytest.fixture(autouse=True, scope="module")
def small_batches():
    with patch.multiple(spread, LEAST_RECORDS=1, LEAST_WORKERS=2):
        yield


def decoded(batches, reading, workers=None):
    decoder, seen = Decoder(reading), []
    if workers:
        spread.spread_decoding(decoder, lambda: workers)
    for values in [[FIRST], *batches]:
        keys, stamps = [b"k%d" % n for n in range(len(values))], list(range(len(values)))
        batch = decoder.json_records(values, "line {}".format, keys, stamps, "in[0]")
        events = batch.events
        times = events.times.tolist() if len(events) else []
        seen += [events.users, times, events.items, events.sizes.tolist(), batch.origins.tolist()]
        seen += [batch.records, +batch.skipped, batch.rejected, batch.stream, decoder.save()]
    return seen


@given(batches, st.sampled_from([Reading(), Reading(user="@key", time="@timestamp")]))
def test_any_records(batches, reading):
    assert decoded(batches, reading, LocalShards(Retention(), 3)) == decoded(batches, reading)


def test_actors_do_the_decoding(nodes):
    records = [[FIRST, b"{", None, FIRST]]
    expected = decoded(records, Reading())
    with nodes.joined(2) as cluster, closing(cluster.open(Retention())) as workers:
        with patch.object(Decoder, "decode", autospec=True, side_effect=Decoder.decode) as here:
            assert decoded(records, Reading(), workers) == expected
        assert sum(call.args[1].count for call in here.call_args_list) == 1


def test_a_shard_that_is_lost_while_it_decodes_changes_no_byte(tmp_path):
    shards = Losing(lambda call: shards.calls[-1] == "_decode" and call % 3 == 0)
    assert output_of("window", tmp_path / "lost", shards) == output_of("window", tmp_path / "one")
    assert 0 < shards.losses < shards.calls.count("_decode")
