"""--standby, and matches on Kafka."""

import json
import socket
from dataclasses import replace

import pytest

from rnpstream.alerts.options import Alerting
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.parts import Step
from rnpstream.model.options import Mining, Retention
from rnpstream.state.erasure import erase_users
from rnpstream.state.reader import read_state
from rnpstream.util.times import HOUR, SECOND
from tests.support.broker import unique
from tests.support.command import rnpstream
from tests.support.daemon import (
    CrashError,
    assert_whole,
    config,
    event,
    exact,
    files_naming,
    read,
    running,
    shop,
    supports_of,
    write,
)
from tests.support.kafka_pipeline import Pipeline, published
from tests.support.releases import events_with_loops
from tests.support.waiting import wait_for

PATTERN = (("a",), ("b",))
CONFIG = config(track=(PATTERN,), standby=True)


def loops(first):
    """Ten new users who each reach a support of 2, and so make one match."""
    users = range(first, first + 10)
    return [
        event(f"w{user}", user * 10 + n, item) for user in users for n, item in enumerate("abab")
    ]


class Pair(Pipeline):
    def __init__(self, broker, folder, to_files=False):
        super().__init__(broker, folder, partitions=2)
        self.broker, self.folder, self.to_files = broker, folder, to_files
        self.matches, self.events = unique("matches"), []

    def add(self, events):
        self.events += events
        self.produce(events)

    def daemon(self, name, config=CONFIG, **options):
        output, matches = self.broker.url(self.output), self.broker.url(self.matches)
        if self.to_files:
            output, matches = self.folder / "out", self.folder / "matches"
        source, state = self.broker.url(self.input), self.folder / name
        return running(
            source, config, output, state=state, matches=matches, group_id=self.group, **options
        )

    def check(self):
        assert_whole(
            read(self.folder / "out") if self.to_files else self.published(), self.events, CONFIG
        )
        matches = (
            read(self.folder / "matches") if self.to_files else published(self.broker, self.matches)
        )
        reached = [u for u, n in supports_of(PATTERN, self.events, CONFIG).items() if n >= 2]
        assert sorted(match["user"] for match in matches) == sorted(reached)


@pytest.mark.parametrize(
    ("to_files", "step"),
    [(False, Step.MATCHES), (True, Step.MATCHES), (True, Step.OUTPUT)],
)
def test_a_takeover_loses_and_repeats_no_epoch_and_no_match(broker, tmp_path, to_files, step):
    pair, doomed = Pair(broker, tmp_path, to_files), []

    def passed(reached, epoch):
        if doomed and reached == step:
            raise CrashError

    pair.add(shop(60))
    with pair.daemon("first", passed=passed) as first:
        first.until_read(60)
        with pair.daemon("second") as second:
            pair.add(loops(10))
            second.until_read(100)
            assert second.status.standby
            pair.check()
            doomed.append(True)
            pair.add(loops(20))
            with pytest.raises(CrashError):
                first.result.result(60)
            second.until(lambda: not second.status.standby)
            second.until_read(140)
            pair.check()
            # The first comes back with an epoch that it saved and never finished sending.
            with pair.daemon("first") as again:
                pair.add(loops(30))
                again.until_read(180)
                second.stop()
                pair.add(loops(40))
                again.until_read(220)
                assert not again.status.standby
    pair.check()


def test_an_alert_that_fires_at_a_takeover_is_not_repeated_and_is_resolved(broker, tmp_path):
    pair = Pair(broker, tmp_path)
    alerting = DaemonConfig(
        mining=Mining(top=50),
        retention=Retention(window=8 * HOUR),
        alerting=Alerting(baseline=32 * HOUR),
        batch=500,
        interval=SECOND // 20,
        standby=True,
    )

    def alerts_after(start, end, daemon):
        pair.add([json.loads(line) for line in events_with_loops(start, end)])
        daemon.until_read(len(pair.events))
        return [(r["status"], r["id"]) for r in pair.published() if r["type"] == "alert"]

    with pair.daemon("first", alerting) as first:
        [(status, alert)] = alerts_after(0, 47, first)
        with pair.daemon("second", alerting) as second:
            second.until_read(len(pair.events))
            first.stop()
            assert status == "firing"
            assert alerts_after(47, 61, second) == [("firing", alert), ("resolved", alert)]


def test_a_standby_mines_reloads_and_erases_in_its_own_state_alone(broker, tmp_path):
    pair, reloads, state = Pair(broker, tmp_path), [], tmp_path / "second"
    pair.add([*shop(60), event("gone-4711", 61, "a")])
    with pair.daemon("first") as first:
        first.until_read(61)
        with pair.daemon("second", new_config=lambda: reloads.pop() if reloads else None) as second:
            second.until_read(61)
            second.until_ready()
            erase_users(state, ["gone-4711"])
            assert not files_naming(state, "gone-4711")
            higher = replace(CONFIG, mining=config(minsup=7).mining)
            reloads.append(higher)
            second.until(lambda: second.epochs[-1].record.minsup == 7)
            with read_state(state) as snapshot:
                own = {
                    p.itemsets: (p.support, p.users, p.repeat_users) for p in snapshot.patterns()
                }
            assert own == exact(shop(60), higher)
        pair.check()
    # Started alone, it publishes how its set differs from what readers have.
    with pair.daemon("second", replace(higher, standby=False)) as alone:
        alone.until(lambda: alone.epochs)
    assert_whole(pair.published(), shop(60), higher)


def test_a_second_daemon_on_the_same_port_is_refused_as_a_second_daemon(broker, tmp_path):
    pair = Pair(broker, tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        line = ["run", broker.url(pair.input), "--group-id", pair.group, "--minsup", 1]
        line += ["--listen", f"127.0.0.1:{taken.getsockname()[1]}"]
        with pair.daemon("first") as first:
            wait_for(
                lambda: first.status and not (first.status.waiting_for or first.status.standby)
            )
            assert "another daemon is running" in rnpstream(*line, status=1).stderr
        assert "can't listen" in rnpstream(*line, status=2).stderr


def test_a_standby_needs_kafka(tmp_path):
    source = write(tmp_path / "in.jsonl", shop(5))
    assert "--standby needs a Kafka" in rnpstream("run", source, "--standby", status=2).stderr
