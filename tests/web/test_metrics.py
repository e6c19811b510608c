import re
import shutil
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from rnpstream.alerts.options import Alerting
from rnpstream.alerts.status import Detection
from rnpstream.daemon.observers import RecordCounts
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Epoch, Match
from rnpstream.sinks.http import Deliveries
from tests.support.command import ROOT
from tests.support.parts import missing


def scrape(site):
    """Values by name and label values, such as `records_total accepted`."""
    return {
        " ".join([sample.name.removeprefix("rnpstream_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(site.client.get("/metrics").text)
        for sample in family.samples
    }


SECRET = Pattern((("secret",), ("b",)), 3, 2, 1)


def busy(site):
    site.publish({"[secret]": (5, 4, 1), "[b]": (3, 3, 0)})
    matches = [Match(2, SECRET.id, SECRET.itemsets, user, 2) for user in ("secret 1", "secret 2")]
    site.publish({"[secret]": (6, 4, 2)}, guarded=True, tracked=[SECRET], matches=matches)
    site.turn(lag={"orders[0]": 41}, stalled={"orders[0]": 7.5}, standby=True)
    site.snapshot.alerting(Detection(quiet="Too early."), lambda: {"webhook": Deliveries(3, 2, 1)})
    return site.client.get("/metrics").text


def test_the_values_are_those_of_the_epochs(site):
    assert "secret" not in busy(site)
    found = scrape(site)
    expected = {
        "records_total accepted": 178,
        "records_total skipped": 20,
        "records_total rejected": 2,
        "consumer_lag_records orders[0]": 41,
        "epoch_duration_seconds_count": 2,
        "epoch_duration_seconds_sum": 0.06,
        "stage_seconds_total mine": 0.04,
        "affected_sequences_total": 14,
        "candidates_counted_total": 22,
        "trimmed_itemsets_total": 2,
        "changes_published_total added": 2,
        "changes_published_total updated": 1,
        "changes_published_total removed": 1,
        "patterns": 1,
        "minsup": 2,
        "minsup_guarded": 1,
        "users_held 1": 20,
        "itemsets_held 0": 300,
        "clock_timestamp_seconds": 1_710_727_200,
        "alerts_ready": 0,
        "alert_deliveries_total failed webhook": 2,
        "ready": 1,
        "standby": 1,
        "input_stalled_seconds orders[0]": 7.5,
        f"tracked_support {SECRET.id}": 3,
        f"tracked_users {SECRET.id}": 2,
        f"tracked_repeat_users {SECRET.id}": 1,
        f"matches_total {SECRET.id}": 2,
    }
    assert {name: found.get(name) for name in expected} == expected


def test_what_is_unknown_has_no_sample_and_counters_start_at_zero(site):
    found = scrape(site)
    assert not {"minsup", "last_epoch_timestamp_seconds", "alerts_ready"} & set(found)
    assert found["records_total rejected"] == found["epochs_total"] == found["ready"] == 0


def test_a_pattern_that_is_no_longer_tracked_loses_its_series(site):
    assert SECRET.id in busy(site)
    site.publish({})
    assert SECRET.id not in site.client.get("/metrics").text


def test_records_count_from_this_start_and_never_go_back(site):
    site.snapshot.restored([], Epoch(9, 1000, 100, 0, 2, 0, None, None), [])
    seen = []
    for records in (0, 1000, 1050, 1000, 1060):
        site.counts = RecordCounts(records, min(records, 100))
        site.turn()
        seen.append(scrape(site)["records_total accepted"])
    assert seen == [0, 0, 50, 50, 60]


def test_duplicates_and_links_count_from_this_start(site):
    site.snapshot.restored([], Epoch(9, 1000, 100, 0, 2, 0, None, None), [])
    seen = []
    for records, duplicates, links in (
        (1000, 70, 30),
        (1050, 75, 32),
        (1000, 70, 30),
        (1060, 76, 35),
    ):
        site.counts = RecordCounts(records, 30 + duplicates, duplicates=duplicates, links=links)
        site.turn()
        found = scrape(site)
        names = "duplicate_records_total", "links_total", "records_total skipped"
        seen.append([found[name] for name in names])
    assert seen == [[0, 0, 0], [5, 2, 5], [5, 2, 5], [6, 5, 6]]


def test_a_gauge_says_how_much_baseline_is_missing(site):
    def missing_hours(detection):
        site.snapshot.alerting(detection, dict)
        seconds = scrape(site).get("baseline_missing_seconds")
        return seconds and seconds / 3600

    site.configure(Alerting())
    assert "baseline_missing_seconds" not in scrape(site)
    assert missing_hours(Detection("No event yet.")) == 16 * 24
    site.publish({})  # at 2024-03-18T01:00
    assert missing_hours(Detection("Too early.", "2024-03-19T06:00:00Z")) == 29
    assert missing_hours(Detection("Too sparse.")) is None
    assert missing_hours(Detection()) == 0


def test_promtool_finds_no_fault(site):
    if not shutil.which("promtool"):
        missing("promtool is not on PATH")
    for text in (site.client.get("/metrics").text, busy(site)):
        done = subprocess.run(
            ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")


def test_the_manual_lists_exactly_the_metrics_that_exist(site):
    served = set(re.findall(r"^# TYPE (\S+)", busy(site), re.MULTILINE))
    assert served == set(
        re.findall(r"`(rnpstream_\w+)", (ROOT / "docs/reference/metrics.md").read_text())
    )
