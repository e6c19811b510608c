"""A shard is lost at each of a run's calls in turn. test_failures.py loses real actors."""

from threading import Event

import pytest

from rnpstream.daemon.parts import Step
from rnpstream.daemon.recovery.rebuild import MOST_LOSSES
from rnpstream.engine.shard import LocalShards
from rnpstream.errors import RnpstreamError, ShardLostError
from rnpstream.state.reader import read_state
from tests.support.daemon import CrashError, crash_at
from tests.support.shard_inputs import output_of


class Losing:
    """Opens two shards. At the calls that `when` picks, only the first does its part."""

    def __init__(self, when):
        self.when, self.calls, self.losses = when, [], 0

    def __call__(self, retention):
        shards = LocalShards(retention, 2)
        whole = shards.call

        def call(function, arguments):
            self.calls.append(function.__name__)
            if self.when(len(self.calls)):
                self.losses += 1
                function(shards._shards[0], *arguments[0])
                raise ShardLostError("shard 1 is lost")
            return whole(function, arguments)

        shards.call = call
        return shards


@pytest.mark.parametrize(("case", "calls"), [("window", 99), ("min-change", 3), ("alerts", 3)])
def test_a_loss_at_any_call_changes_no_byte(tmp_path, case, calls):
    counting = Losing(lambda call: False)
    unbroken = output_of(case, tmp_path / "unbroken", counting)
    made = len(counting.calls)
    for lost in range(made, 0, -(made // calls + 1)):
        shards = Losing(lost.__eq__)
        assert output_of(case, tmp_path / str(lost), shards) == unbroken
        assert shards.losses == 1


def test_a_loss_while_a_restart_loads_or_while_rebuilding(tmp_path):
    with pytest.raises(CrashError):
        output_of("alerts", tmp_path, passed=crash_at(Step.SAVE, 6))
    shards = Losing({2, 3}.__contains__)
    resumed = output_of("alerts", tmp_path, shards)
    assert shards.calls[:3] == ["stage", "apply", "stage"]
    assert resumed == output_of("alerts", tmp_path / "unbroken")
    assert b'"firing"' in resumed
    assert b'"resolved"' in resumed


def test_a_loss_after_the_state_was_compacted(tmp_path, monkeypatch):
    def is_compacted():
        with read_state(tmp_path / "state") as reader:
            return reader.manifest.history is not None

    monkeypatch.setattr("rnpstream.state.store._WORTH_COMPACTING", 1)
    shards = Losing(
        lambda _: shards.calls.count("apply") > 1 and not shards.losses and is_compacted()
    )
    assert output_of("top", tmp_path, shards) == output_of("top", tmp_path / "unbroken")
    assert shards.losses == 1


def test_without_a_state_it_stops_after_the_last_whole_epoch(tmp_path):
    unbroken = output_of("window", tmp_path / "unbroken")
    shards = Losing(lambda call: shards.calls.count("apply") == 3)
    with pytest.raises(RnpstreamError, match=r"shard 1 is lost.*--state"):
        output_of("window", tmp_path, shards, state=False)
    written = (tmp_path / "out.jsonl").read_bytes()
    assert unbroken.startswith(written)
    assert written.splitlines()[-1].startswith(b'{"type":"epoch","epoch":2,')


def test_it_gives_up_on_an_epoch_that_always_loses_a_shard(tmp_path):
    shards = Losing(lambda call: shards.calls[-1] == "count")
    with pytest.raises(RnpstreamError, match=f"after {MOST_LOSSES} losses in a row"):
        output_of("window", tmp_path, shards)
    assert shards.losses == MOST_LOSSES


def test_losses_with_epochs_between_them_do_not_add_up(tmp_path):
    doomed = set()
    shards = Losing(doomed.__contains__)

    def passed(step, epoch):
        doomed.add(len(shards.calls) + 1)

    unbroken = output_of("window", tmp_path / "unbroken")
    assert output_of("window", tmp_path, shards, passed=passed) == unbroken
    assert shards.losses >= MOST_LOSSES


def test_a_loss_after_the_signal_to_stop_is_a_clean_end(tmp_path):
    stop = Event()
    shards = Losing(lambda call: shards.calls.count("apply") == 3 and (stop.set() or True))
    stopped = output_of("window", tmp_path, shards, state=False, stop=stop)
    assert stopped.count(b'"type":"epoch"') == 2
