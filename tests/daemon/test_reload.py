"""New options while the daemon runs."""

import signal
from dataclasses import replace
from fractions import Fraction

import pytest

from rnpstream.alerts.options import Alerting
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.times import SECOND
from tests.support import oracle
from tests.support.command import started
from tests.support.daemon import (
    assert_whole,
    config,
    epochs,
    exact,
    expected_matches,
    matches_of,
    read,
    run,
    running,
    shop,
    write,
)
from tests.support.ports import free_port
from tests.support.waiting import wait_for

EVENTS = shop(140)
FIRST = config(window=80, filters=PatternFilters(min_change=Fraction(1, 2)))
LIMITED = Mining(minsup=3, max_length=3, limits=Limits(max_gap=10 * SECOND))


class Reloads(list):
    def __call__(self):
        return self.pop() if self else None


@pytest.mark.parametrize("stateful", [False, True])
def test_each_reload_publishes_the_difference_as_one_epoch(tmp_path, stateful):
    source, out, reloads = write(tmp_path / "in", EVENTS[:100]), tmp_path / "out", Reloads()
    state = tmp_path / "state" if stateful else None
    limited = replace(config(window=80, batch=5), mining=LIMITED)
    steps = [
        config(minsup=8, window=80),
        replace(limited, alerting=Alerting()),
        replace(limited, alerting=Alerting(baseline=160 * SECOND)),
        limited,
    ]
    with running(source, FIRST, out, state=state, follow=True, new_config=reloads) as daemon:
        daemon.until_read(100)
        for new in steps:
            count = len(daemon.epochs)
            reloads.append(new)
            daemon.until(lambda count=count: len(daemon.epochs) == count + 1)
            assert daemon.config == new
            assert_whole(read(out), EVENTS[:100], new)
        write(source, EVENTS[100:])
        daemon.until_read(140)
    assert_whole(read(out), EVENTS, limited)


def test_a_reload_loses_and_repeats_no_match(tmp_path):
    tracking = config(window=80, batch=10, interval=3600 * SECOND, track=((("c",), ("d",)),))
    source, reloads = write(tmp_path / "in", EVENTS[:60]), Reloads()
    path = tmp_path / "matches"
    with running(source, tracking, follow=True, matches=path, new_config=reloads) as daemon:
        daemon.until_read(60)
        reloads.append(replace(tracking, mining=Mining(minsup=9)))
        daemon.until(lambda: len(daemon.epochs) == 7)
        write(source, EVENTS[60:])
        daemon.until_read(140)
    expected = expected_matches(EVENTS, tracking, [e.record.records for e in daemon.epochs])
    assert matches_of(read(path)) == expected
    assert expected[0][0] < 7 < expected[-1][0]


def test_limits_on_time_are_refused_for_events_without_times(tmp_path, caplog):
    untimed = [{"user": e["user"], "items": e["items"]} for e in EVENTS]
    source, reloads = write(tmp_path / "in", untimed), Reloads()
    with running(source, config(), follow=True, new_config=reloads) as daemon:
        daemon.until_read(140)
        reloads.append(replace(config(), mining=LIMITED))
        daemon.until(lambda: "Not reloaded: --max-gap needs times" in caplog.text)
    assert daemon.config == config()


def test_limits_and_best_work_in_a_run_and_may_change_at_a_restart(tmp_path):
    source, out, state = write(tmp_path / "in", EVENTS), tmp_path / "out", tmp_path / "state"
    for limits in Limits(max_skip=1), Limits(within=9 * SECOND, min_gap=2 * SECOND), Limits():
        limited = replace(config(window=80), mining=Mining(minsup=2, max_length=3, limits=limits))
        run(source, limited, out, state=state)
        assert_whole(read(out), EVENTS, limited)
        best = replace(limited, mining=Mining(best=12, max_length=3, limits=limits))
        run(source, best, tmp_path / "best")
        assert oracle.fold(read(tmp_path / "best")) == oracle.best(12, exact(EVENTS, limited))


def test_sighup_reads_the_file_again_and_ignores_a_bad_one(tmp_path):
    source, out, log = write(tmp_path / "in", EVENTS), tmp_path / "out", tmp_path / "log"
    file, site = tmp_path / "config.toml", f"127.0.0.1:{free_port()}"
    file.write_text("minsup = 4\nmax-length = 1")
    line = ["run", source, "--follow", "--output", out, "--config", file, "--max-length", 3]

    def hang_up(text, answer):
        before = log.read_text().count(answer)
        file.write_text(text)
        process.send_signal(signal.SIGHUP)
        wait_for(lambda: log.read_text().count(answer) > before)

    with (
        log.open("w") as stderr,
        started(*line, "--interval", "50ms", "--listen", site, stderr=stderr) as process,
    ):
        wait_for(lambda: "dashboard" in log.read_text())
        hang_up("minsup = 4", "no option of mining or alerts has changed")  # while it starts
        wait_for(lambda: read(out))
        hang_up("minsup = ", "is not valid TOML")
        hang_up("minsup = 0", "minsup in the config file")
        hang_up("minsup = 9\nmin-sup = 9", "unknown option")
        hang_up("minsup = 9\nwindow = '1h'\nuser = 'who'", "--user, --window can't change")
        hang_up("minsup = 9\nalerts = true", "--alerts needs a --window")
        assert_whole(read(out), EVENTS, config())
        hang_up("minsup = 9\nmax-length = 1", "Reloaded the config.")
        wait_for(lambda: epochs(read(out))[-1]["minsup"] == 9)
        assert_whole(read(out), EVENTS, config(minsup=9))
        process.terminate()
        assert process.wait(60) == 0
