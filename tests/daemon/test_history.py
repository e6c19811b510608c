"""Files of history, and then a topic on the real broker."""

import shutil
import threading
from dataclasses import replace
from unittest.mock import ANY

import pytest

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.parts import Step
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.state.erasure import erase_users
from rnpstream.util.times import HOUR
from tests.support import daemon as harness
from tests.support.alert_streams import ALERTING, MINING, RETENTION, browsing, looping
from tests.support.daemon import (
    START,
    CrashError,
    assert_whole,
    config,
    crash_at,
    epochs,
    event,
    expected_matches,
    files_naming,
    matches_of,
    read,
    shop,
    write,
)
from tests.support.kafka_pipeline import Pipeline
from tests.support.receivers import web_server

EVENTS = [record | {"id": f"e{n}"} for n, record in enumerate(shop(110))]
OLD, NEW = EVENTS[:50], EVENTS[50:]
CONFIG = config(window=70, track=((("b",), ("c",)), (("d",), ("d",))))
BY_ID = replace(CONFIG, reading=Reading(event_id="id"))


class WithHistory(Pipeline):
    def __init__(self, broker, folder, history=OLD, partitions=1):
        super().__init__(broker, folder, partitions)
        self.file, self.matches = write(folder / "history.jsonl", history), folder / "matches"

    def _start(self, how, config, state=True, **options):
        sources = [self.file, self._broker.url(self.input)]
        options |= {"group_id": self.group, "matches": self.matches}
        folder = self.state if state is True else state or None
        return how(sources, config, self._broker.url(self.output), state=folder, **options)

    def assert_exact(self, ends=(20, 40, 50, 70, 90, 110)):
        """The patterns are those of all events, and the matches those of the live ones."""
        assert_whole(self.published(), EVENTS, CONFIG)
        every = expected_matches(EVENTS, CONFIG, ends)
        live = [match[1:3] for match in every if match[0] > ends.index(50) + 1]
        assert 0 < len(live) < len(every)
        assert sorted(match[1:3] for match in matches_of(read(self.matches))) == sorted(live)


@pytest.fixture
def pipe(broker, tmp_path):
    return WithHistory(broker, tmp_path)


def crashes(pipe, kills, config=CONFIG, **options):
    for step, epoch in kills:
        with pytest.raises(CrashError):
            pipe.run(config, passed=crash_at(step, epoch), **options)


@pytest.mark.parametrize("step", Step, ids=[step.name for step in Step])
def test_kills_within_the_history_at_its_end_and_after_it_change_nothing(pipe, step):
    crashes(pipe.produce(NEW), [(step, 2), (step, 3), (step, 4)])
    pipe.file.unlink()
    records = pipe.run(CONFIG).published()
    assert [epoch["records"] for epoch in epochs(records)] == [20, 40, 50, 70, 90, 110]
    pipe.assert_exact()


@pytest.mark.parametrize("epoch", [1, 3, 5])
def test_without_a_state_the_history_is_read_again(pipe, epoch):
    crashes(pipe.produce(NEW), [(Step.OUTPUT, epoch)], state=False)
    assert pipe.run(CONFIG, state=False).published()[-1]["records"] == 110
    pipe.assert_exact()


def test_a_backup_from_within_the_history_catches_up_silently(pipe, tmp_path):
    crashes(pipe.produce(NEW), [(Step.MARK_SENT, 1)])
    shutil.copytree(pipe.state, tmp_path / "backup")
    crashes(pipe, [(Step.MARK_SENT, 4)])
    pipe.run(CONFIG, state=tmp_path / "backup").assert_exact()


def test_a_standby_reads_the_history_and_takes_over(pipe, tmp_path):
    standing = replace(CONFIG, standby=True)
    with pipe.produce(NEW[:20]).running(standing) as leader:
        leader.until_read(70)
        with pipe.running(standing, state=tmp_path / "second") as standby:
            standby.until_read(70)
            assert standby.status.standby
            leader.stop()
            pipe.produce(NEW[20:])
            standby.until_read(110)
    pipe.assert_exact()


@pytest.mark.parametrize("partitions", [1, 3])
def test_an_overlap_counts_once_by_its_ids_and_is_no_disorder(broker, tmp_path, partitions, caplog):
    pipe, narrow = WithHistory(broker, tmp_path, EVENTS[:100], partitions), config(window=40)
    narrow = replace(narrow, reading=BY_ID.reading, track=CONFIG.track)
    crashes(pipe.produce(EVENTS), [(Step.SAVE, 5), (Step.SAVE, 8)], narrow)
    last = pipe.run(narrow).published()[-1]
    assert_whole(pipe.published(), EVENTS, narrow)
    assert (last["records"], last["skipped"], last["rejected"]) == (210, 100, 0)
    assert [r.message for r in caplog.records if r.levelname == "WARNING"] == []


def test_an_overlap_without_ids_is_warned_of(pipe, caplog):
    pipe.produce(EVENTS[40:]).run(CONFIG)
    assert "counts twice, unless both are read with --event-id" in caplog.text


@pytest.mark.parametrize("count", [3, 12, 60])
def test_no_record_after_a_long_gap_is_lost(broker, tmp_path, count, caplog):
    later = [event(f"v{n % 7}", 10_000 + n, "a") for n in range(count)]
    pipe, few = WithHistory(broker, tmp_path, partitions=3), replace(CONFIG, mining=MINING)
    last = pipe.produce(later).run(few).published()[-1]
    assert (last["records"], last["skipped"], last["rejected"]) == (50 + count, 0, 0)
    supports = [r["support"] for r in pipe.published() if r.get("pattern") == [["a"]]]
    assert supports[-1] == count
    assert "fast" not in caplog.text


def test_a_wrong_date_among_the_first_live_records_is_still_rejected(pipe):
    pipe.produce([event("fast", 10**7, "a"), *NEW]).run(CONFIG)
    assert_whole(pipe.published(), EVENTS, CONFIG)
    assert pipe.published()[-1]["rejected"] == 1


def test_wrong_dates_after_an_overlap_of_resends_are_not_taken_for_a_gap(pipe):
    pipe.produce([*OLD[-5:], event("fast", 10**7, "a"), event("fast", 10**7 + 1, "a")]).run(BY_ID)
    assert_whole(pipe.published(), OLD, CONFIG)
    assert pipe.published()[-1]["rejected"] == 2


def test_an_erasure_reaches_the_row_that_unfinished_history_fills_down_from(broker, tmp_path):
    rows = [event("Zebedee", n, "a") | {"order": 1} for n in range(30)]
    pipe, filling = WithHistory(broker, tmp_path, rows), Reading(fill_down="order")
    crashes(pipe, [(Step.MARK_SENT, 1)], replace(CONFIG, reading=filling))
    assert erase_users(pipe.state, ["Zebedee"]) == {"Zebedee": 20}
    assert files_naming(pipe.state, "Zebedee") == []


def test_from_latest_begins_where_the_topic_ended_before_the_history_was_read(pipe):
    crashes(pipe.produce(OLD), [(Step.SAVE, 1)], start="latest")
    pipe.produce(NEW).run(CONFIG, start="latest").assert_exact()


def test_observers_are_told_of_the_history_in_which_wall_time_closes_no_epoch(pipe):
    class Watcher(harness.Witness):
        def alerting(self, status, deliveries):
            seen.append(status.quiet.startswith("History"))

        def committed(self, epoch):
            super().committed(epoch)
            if epoch.record.records == len(OLD):
                stop.set()

    seen, stop, watcher = [], threading.Event(), Watcher()
    live = DaemonConfig(mining=MINING, retention=RETENTION, alerting=ALERTING, batch=20, interval=1)
    pipe._start(harness.run, live, observers=[watcher], stop=stop)
    assert [epoch.record.records for epoch in watcher.epochs] == [20, 40, 50]
    assert seen == [True, True, True, False]


def test_history_must_be_usable_come_first_and_be_read_whole(pipe, broker, tmp_path):
    def topic_alone(state):
        options = {"state": state, "group_id": pipe.group, "until_end": True}
        return harness.run(broker.url(pipe.input), CONFIG, broker.url(pipe.output), **options)

    with pytest.raises(UsageError, match="Nothing in the input is usable"):
        pipe.produce(NEW).run(replace(CONFIG, reading=Reading(user="who"), batch=99))
    shutil.rmtree(pipe.state)
    pipe.group += "-again"
    crashes(pipe, [(Step.MARK_SENT, 1)])
    with pytest.raises(UsageError, match="only a part of its history"):
        topic_alone(pipe.state)
    pipe.run(CONFIG)
    assert topic_alone(pipe.state).records == 110
    assert topic_alone(tmp_path / "live").records == 60
    with pytest.raises(UsageError, match="has read from Kafka already"):
        pipe.run(CONFIG, state=tmp_path / "live")


@pytest.mark.parametrize("state", [True, False])
def test_of_the_incidents_in_the_history_only_one_that_goes_on_fires(broker, tmp_path, state):
    rows = browsing(0, 66) + looping("g e k", 42, 45) + looping("m h", 56, 61, first_user=200)
    rows.sort(key=lambda row: row[1])
    events = [{"user": u, "time": START * 10**9 + t, "items": items} for u, t, items in rows]
    split = sum(time < 59 * HOUR for _, time, _ in rows)
    alerting = DaemonConfig(mining=MINING, retention=RETENTION, batch=3000, alerting=ALERTING)

    def alerts(records):
        return [record for record in records if record["type"] == "alert"]

    harness.run(write(tmp_path / "all", events[:split]), alerting, tmp_path / "loud")
    loud = [alert["status"] for alert in alerts(read(tmp_path / "loud"))]
    assert loud == ["firing", "resolved", "firing"]

    pipe, last = WithHistory(broker, tmp_path, events[:split]), -(-split // 3000)
    with web_server() as webhook:
        alerting = replace(alerting, alerting=replace(ALERTING, webhooks=(webhook.url,)))
        crashes(pipe, [(Step.OFFSETS, last - 1)], alerting, state=state)
        assert alerts(pipe.run(alerting, state=state).published()) == webhook.bodies == []
        sent = alerts(pipe.produce(events[split:]).run(alerting, state=state).published())
    assert sent[0]["status"] == "firing"
    assert {item for alert in sent for step in alert["pattern"] for item in step} == {"m", "h"}
    assert webhook.bodies == [{**alert, "text": ANY} for alert in sent]
