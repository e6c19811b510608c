"""Actors and nodes that die or hang, on a cluster of two nodes."""

import logging
import re
from collections import Counter
from contextlib import closing

import pytest

from rnpstream.cluster.options import default_cpus
from rnpstream.engine.shard import Shard, ask_all
from rnpstream.errors import RnpstreamError, ShardLostError
from rnpstream.mining import parallel
from rnpstream.model.options import Retention
from rnpstream.version import VERSION
from tests.support import shard_probes as probes
from tests.support.shard_inputs import output_of


class Disturbed:
    """Opens real shards. `mishaps` maps the numbers of counting rounds to what happens in them."""

    def __init__(self, cluster, mishaps):
        self.cluster, self.mishaps, self.rounds, self.places = cluster, mishaps, 0, []

    def __call__(self, retention):
        shards = self.cluster.open(retention)
        self.places.append(Counter(place["node"] for place in ask_all(shards, probes.whereabouts)))
        whole = shards.call

        def call(function, arguments):
            self.rounds += function is Shard.count
            mishap = self.mishaps.pop(self.rounds, None)
            return mishap(whole, function, arguments) if mishap else whole(function, arguments)

        shards.call = call
        return shards


def in_last_shard(mishap):
    def call(whole, function, arguments):
        mishaps = [None] * (len(arguments) - 1) + [mishap]
        return whole(
            probes.after, [(m, function, *own) for m, own in zip(mishaps, arguments, strict=True)]
        )

    return call


@pytest.mark.long
def test_killing_an_actor_and_then_a_node_in_mid_epoch_changes_no_byte(nodes, tmp_path, caplog):
    with nodes.worker_to_kill() as kill, nodes.joined(4) as cluster:

        def without_worker(whole, function, arguments):
            kill()
            return whole(function, arguments)

        shards = Disturbed(cluster, {4: in_last_shard(probes.die), 11: without_worker})
        written = output_of("window", tmp_path, shards)
    assert written == output_of("window", tmp_path / "unbroken")
    assert caplog.text.count("Rebuilding all shards") >= 2
    first, second, *_, last = (sorted(place.values()) for place in shards.places)
    assert (first, second, last) == ([2, 2], [2, 2], [4])


@pytest.mark.parametrize(
    "mishap", [probes.freeze, pytest.param(probes.block, marks=pytest.mark.long)]
)
def test_a_shard_that_is_silent_or_idle_is_replaced(nodes, tmp_path, caplog, mishap):
    with nodes.joined(2, timeout=3) as cluster:
        written = output_of("window", tmp_path, Disturbed(cluster, {4: in_last_shard(mishap)}))
    assert written == output_of("window", tmp_path / "unbroken")
    assert "Shard 1 hangs" in caplog.text


def test_slow_shards_are_waited_for_and_a_loss_voids_all(nodes):
    with nodes.joined(2, timeout=3) as cluster:
        first, second = cluster.open(Retention()), cluster.open(Retention())
        assert first.call(probes.work, [(4, False), (4, True)]) == [None, None]

        with pytest.raises(ShardLostError, match="Shard 0 is lost"):
            first.call(probes.after, [(probes.die, probes.echo), (None, probes.work, 100)])
        for shards in first, second:
            with closing(shards), pytest.raises(ShardLostError, match="Shard 0 is lost"):
                ask_all(shards, probes.echo)


def test_shards_spread_over_nodes_and_their_threads_fit_their_cpus(nodes, caplog):
    caplog.set_level(logging.INFO)
    with nodes.joined(2) as cluster:
        places = ask_all(cluster.open(Retention()), probes.whereabouts)
    assert len({place["node"] for place in places}) == 2
    assert [(place["cpus"], place["threads"]) for place in places] == [(1, 1)] * 2
    with nodes.joined(1, cpus=2) as cluster:
        [wide] = ask_all(cluster.open(Retention()), probes.whereabouts)
    assert (wide["cpus"], wide["threads"]) == (2, min(2, parallel.threads))
    assert "Started 2 shards on 2 nodes." in caplog.text


def test_shards_that_do_not_fit_are_an_error(nodes, monkeypatch):
    monkeypatch.setattr("rnpstream.cluster.actors._START_SECONDS", 0)
    message = "not started 1 shard of 3 CPUs within 1 s. Its nodes have 4 CPUs"
    with (
        nodes.joined(1, cpus=3, timeout=1) as cluster,
        pytest.raises(RnpstreamError, match=re.escape(message)),
    ):
        cluster.open(Retention())


def test_a_node_with_another_version_is_an_error(nodes, monkeypatch):
    monkeypatch.setattr("rnpstream.cluster.actors.VERSION", "0.0")
    message = f"a node has rnpstream {VERSION}, and this is 0.0"
    with nodes.joined(1) as cluster, pytest.raises(RnpstreamError, match=re.escape(message)):
        cluster.open(Retention())


@pytest.mark.parametrize(
    ("shards", "cpus", "each"),
    [(2, [8], 1), (4, [2, 0], 0.5), (3, [1, 1], 0.5), (3, [2], 0.666), (4, [1, 2], 0.666)],
)
def test_too_few_cpus_are_shared_out_so_that_all_shards_fit(shards, cpus, each):
    assert default_cpus(shards, cpus) == each


def test_a_cluster_with_no_worker_yet_is_asked_for_whole_cpus():
    assert default_cpus(4, [0]) == 1
