"""--track and --matches. test_standby.py has matches on Kafka."""

import shutil
from contextlib import closing
from dataclasses import replace

import pytest

from rnpstream.daemon.parts import Step
from rnpstream.engine.shard import LocalShards
from rnpstream.errors import ShardLostError, UsageError
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import pattern_id
from rnpstream.model.records import Match, lines_of
from rnpstream.sinks.webhook import MatchWebhook
from rnpstream.state.reader import back_up
from rnpstream.util.times import SECOND
from tests.support.broker import unique
from tests.support.command import records, rnpstream
from tests.support.daemon import (
    CrashError,
    Witness,
    config,
    crash_at,
    event,
    expected_matches,
    files_naming,
    matches_of,
    read,
    run,
    running,
    shop,
    supports_of,
    write,
)
from tests.support.kafka_pipeline import published
from tests.support.receivers import web_server
from tests.support.waiting import wait_for

EVENTS = shop(120) + shop(100, 1, first=120)
ENDS = range(20, 221, 20)
TRACKED = ((("a",), ("b",)), (("c",),), (("never",),))
CONFIG = config(minsup=50, window=60, track=TRACKED)


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.jsonl", EVENTS)


def attempt(source, folder, config=CONFIG, **options):
    folder.mkdir(exist_ok=True)
    options.setdefault("matches", folder / "matches")
    run(source, config, folder / "out", state=folder / "state", **options)
    return folder / "matches"


@pytest.mark.parametrize("limits", [Limits(), Limits(max_gap=8 * SECOND), Limits(max_skip=0)])
@pytest.mark.parametrize("match_at", [1, 2])
def test_matches_are_those_of_the_oracle(source, tmp_path, limits, match_at):
    limited = replace(CONFIG, mining=replace(CONFIG.mining, limits=limits), match_at=match_at)
    found = read(attempt(source, tmp_path, limited))
    assert matches_of(found) == expected_matches(EVENTS, limited, ENDS) != []
    assert all(
        r["id"] == pattern_id(p) for r, (_, p, *_) in zip(found, matches_of(found), strict=True)
    )


@pytest.mark.parametrize("step", [Step.ENCODE, Step.SAVE, Step.MATCHES, Step.OUTPUT])
def test_a_crash_in_every_epoch_loses_and_repeats_none(source, tmp_path, step):
    for epoch in range(1, len(ENDS) + 1):
        with pytest.raises(CrashError):
            attempt(source, tmp_path, passed=crash_at(step, epoch))
    assert matches_of(read(attempt(source, tmp_path))) == expected_matches(EVENTS, CONFIG, ENDS)


def test_a_half_written_line_is_completed(source, tmp_path):
    with pytest.raises(CrashError):
        attempt(source, tmp_path, passed=crash_at(Step.MATCHES, 2))
    path = tmp_path / "matches"
    assert read(path)[-1]["epoch"] == 2
    path.write_bytes(path.read_bytes()[:-9])
    assert matches_of(read(attempt(source, tmp_path))) == expected_matches(EVENTS, CONFIG, ENDS)


@pytest.mark.parametrize("backup", [False, True])
def test_none_is_repeated_after_the_state_is_lost_or_restored(source, tmp_path, backup):
    for epoch in 1, 4:
        with pytest.raises(CrashError):
            attempt(source, tmp_path, passed=crash_at(Step.MARK_SENT, epoch))
        if epoch == 1:
            shutil.copytree(tmp_path / "state", tmp_path / "backup")
    shutil.rmtree(tmp_path / "state")
    if backup:
        (tmp_path / "backup").rename(tmp_path / "state")
    with pytest.raises(CrashError):  # even a crash in the middle of mining the input again
        attempt(source, tmp_path, passed=crash_at(Step.MARK_SENT, 5))
    path = attempt(source, tmp_path)
    found = [match[1:3] for match in matches_of(read(path))]
    expected = [match[1:3] for match in expected_matches(EVENTS, CONFIG, ENDS)]
    assert sorted(found) == sorted(expected)


def test_a_topic_gets_none_again_from_a_backup_that_caught_an_epoch_unsent(broker, tmp_path):
    events = [event(f"u{n // 2}", n, "c") for n in range(400)]
    source, topic = write(tmp_path / "in", events), unique("matches")
    tracking, url = config(minsup=999, batch=100, track=TRACKED), broker.url(topic)
    with pytest.raises(CrashError):
        attempt(source, tmp_path, tracking, matches=url, passed=crash_at(Step.SAVE, 1))
    back_up(tmp_path / "state", tmp_path / "backup")
    attempt(source, tmp_path, tracking, matches=url)
    run(source, tracking, tmp_path / "out", state=tmp_path / "backup", matches=url)
    users = [match["user"] for match in published(broker, topic)]
    assert sorted(users) == sorted(f"u{n}" for n in range(200))


def test_a_lost_shard_changes_no_match(source, tmp_path):
    calls = []

    def losing(retention):
        shards = LocalShards(retention, 2)
        whole = shards.call

        def call(function, arguments):
            answers = whole(function, arguments)
            calls.append(function)
            if len(calls) % 5 == 0:
                raise ShardLostError("shard 1 is lost")
            return answers

        shards.call = call
        return shards

    found = read(attempt(source, tmp_path, replace(CONFIG, shards=losing)))
    assert matches_of(found) == expected_matches(EVENTS, CONFIG, ENDS)
    assert len(calls) > 10


def test_observers_have_the_tracked_counts_after_a_restart_with_no_epoch(source, tmp_path):
    attempt(source, tmp_path)
    witness = Witness()
    attempt(source, tmp_path, observers=[witness])
    assert not witness.epochs
    expected = [sum(supports_of(pattern, EVENTS, CONFIG).values()) for pattern in TRACKED]
    assert [pattern.support for pattern in witness.tracking] == expected != [0, 0, 0]


def test_a_webhook_gets_each_in_order_and_none_again_after_a_restart(source, tmp_path):
    with web_server() as webhook:
        attempt(source, tmp_path, matches=webhook.url)
        attempt(source, tmp_path, matches=webhook.url)
    assert matches_of(webhook.bodies) == expected_matches(EVENTS, CONFIG, ENDS)


def test_a_webhook_that_is_down_holds_back_no_epoch_and_gets_all_after_a_restart(source, tmp_path):
    with web_server(*[503] * 99) as down, pytest.raises(CrashError):
        attempt(source, tmp_path, matches=down.url, passed=crash_at(Step.MARK_SENT, 5))
    with web_server() as webhook:
        attempt(source, tmp_path, matches=webhook.url)
    assert matches_of(webhook.bodies) == expected_matches(EVENTS, CONFIG, ENDS)


def test_an_erased_users_match_leaves_the_queue_of_a_webhook(tmp_path):
    twice = [event(user, n, "c") for n in range(5) for user in ("gone-4711", "stays-4711")]
    source, state = write(tmp_path / "in", twice), tmp_path / "state"
    with (
        web_server(*[503] * 99) as down,
        running(source, CONFIG, state=state, follow=True, matches=down.url) as daemon,
    ):
        daemon.until_read(10)
        rnpstream("erase", "gone-4711", "--state", state)
        assert not files_naming(state, "gone-4711")
    with web_server() as webhook:
        run(source, CONFIG, state=state, matches=webhook.url)
    assert [body["user"] for body in webhook.bodies] == ["stays-4711"]


def test_an_erased_users_match_is_not_tried_again():
    matches = [Match(1, "id", (("c",),), user, 2) for user in ("gone", "stays")]
    with web_server(503) as receiver, closing(MatchWebhook(receiver.url)) as webhook:
        webhook.open()
        webhook.restore(lines_of(matches))
        wait_for(lambda: receiver.bodies)
        webhook.forget(["gone"])
        wait_for(lambda: not webhook.unposted())
    assert [body["user"] for body in receiver.bodies] == ["gone", "stays"]


def test_a_file_of_other_records_is_left_untouched(source, tmp_path):
    (tmp_path / "matches").write_text("mine\n")
    with pytest.raises(UsageError, match="other than matches"):
        attempt(source, tmp_path)
    assert (tmp_path / "matches").read_text() == "mine\n"


def test_the_command_line(tmp_path):
    source = write(tmp_path / "in.jsonl", [event("ann", n, item) for n, item in enumerate("abab")])
    line = ["run", source, "--minsup", 9, "--output", "/dev/null", "--matches", "-"]
    assert records(*line, "--track", "[a][b]") == [
        {
            "type": "match",
            "epoch": 1,
            "id": pattern_id(TRACKED[0]),
            "pattern": [["a"], ["b"]],
            "user": "ann",
            "support": 2,
        }
    ]
    assert records(*line, "--track", "[a][b]", "--match-at", 3) == []
    assert "give --track" in rnpstream(*line, status=2).stderr
