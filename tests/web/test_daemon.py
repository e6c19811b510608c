"""The server inside `rnpstream run`."""

import json
import re
import signal
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest
from playwright.sync_api import expect

from rnpstream.model.pattern import pattern_text
from tests.support.command import rnpstream, started
from tests.support.site import id_of
from tests.support.waiting import PATIENCE, wait_for

PAPER = {"1": "ac ac c ace c", "2": "bf ace c de", "3": "acd f abc ce acef ce"}


def lines(users):
    return "".join(
        json.dumps({"user": user, "time": f"2024-03-{day:02}T10:00:00Z", "items": list(items)})
        + "\n"
        for user, text in users.items()
        for day, items in enumerate(text.split(), 1)
    )


@contextmanager
def following(path, *more, minsup=6):
    options = *more, "--follow", "--minsup", minsup, "--interval", "50ms", "--listen", "127.0.0.1:0"
    with started("run", path, *options, stdout=subprocess.DEVNULL) as daemon:
        found = (re.search(r"http://\S+", line) for line in daemon.stderr)
        yield next(filter(None, found))[0]
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0
        assert "Traceback" not in daemon.stderr.read()


def get(url):
    return httpx.get(url, trust_env=False, timeout=PATIENCE).json()


def test_the_papers_example_from_a_growing_file_to_the_screen(tmp_path, page):
    path = tmp_path / "events.jsonl"
    path.write_text(lines(PAPER))
    with following(path) as url:
        wait_for(lambda: get(url + "api/status")["records"] == 15)
        served = get(url + "api/patterns")["patterns"]
        assert " ".join(sorted(f"{pattern_text(p['pattern'])}={p['support']}" for p in served)) == (
            "[a c]=7 [a c][c]=7 [a]=7 [a][c]=7 [c]=12 [c][c]=9 [c][c][c]=6 [e]=6"
        )

        page.goto(url)
        page.locator(f"tr[data-key='{id_of('[a c][c]')}']").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text("7 times, among 3 users. 2 of them")
        track = dialog.get_by_role("group", name="Events of 3")
        expect(track.locator(".occurrence")).to_have_count(3)
        assert marked_events(track) == [[1, 3], [3, 4], [5, 6]]

        track.focus()
        with path.open("a") as file:
            file.write(lines({"<i>4</i>": "ac ac ac ac ac"}))
        expect(dialog).to_contain_text("11 times, among 4 users")
        expect(dialog.locator("h4 bdi")).to_have_text(["<i>4</i>", "1", "3", "2"])
        expect(track).to_be_focused()
    expect(dialog.get_by_text("Disconnected")).to_be_visible()


def test_timelines_and_counts_follow_a_link_and_an_erasure(tmp_path, page):
    def append(*rows):
        with path.open("a") as file:
            for minute, user, device, item in rows:
                record = {"time": f"2024-03-01T10:{minute:02}:00Z", "item": item, "id": minute}
                file.write(json.dumps(record | {"user": user, "device": device}) + "\n")

    path, state = tmp_path / "events.jsonl", tmp_path / "state"
    visit = (1, None, "anon-1", "cart"), (2, None, "anon-1", "buy"), (3, None, "anon-1", "cart")
    append(*visit, visit[0], (4, "bob", None, "cart"), (5, "bob", None, "buy"))
    ids = "--user", "user", "--event-id", "id", "--anonymous-id", "device", "--state", state
    with following(path, *ids, minsup=1) as url:
        page.goto(url)
        page.locator(f"tr[data-key='{id_of('[cart][buy]')}']").click()
        dialog, vitals = page.get_by_role("dialog"), page.locator("#vitals")
        users = dialog.locator("h4 bdi")
        expect(users).to_have_text(["anon-1", "bob"])

        append((6, "ann", "anon-1", "buy"))
        expect(users).to_have_text(["ann", "bob"])
        expect(dialog).to_contain_text("3 times, among 2 users")
        expect(vitals).to_contain_text("1 duplicate, 1 id linked")
        expect(vitals).to_contain_text("2 users")

        rnpstream("erase", "ann", "--state", state)
        expect(users).to_have_text(["bob"])
        expect(dialog).to_contain_text("1 time, among 1 user")
        assert "anon-1" not in page.content()


def test_before_the_first_event_the_log_says_that_alerts_must_wait(tmp_path):
    (path := tmp_path / "events.jsonl").touch()
    with started(
        "run", path, "--follow", "--window", "1d", "--alerts", "--listen", "off"
    ) as daemon:
        assert "need 7d of events" in next(line for line in daemon.stderr if "baseline" in line)


def marked_events(track):
    """For each occurrence, the events that its dots are drawn under."""
    lefts = "nodes => nodes.map(node => node.getBoundingClientRect().left)"
    edges = track.locator(".event").evaluate_all(lefts)
    return [
        [sum(edge <= dot for edge in edges) for dot in line.locator("span").evaluate_all(lefts)]
        for line in track.locator(".occurrence").all()
    ]


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as other:
        yield f"127.0.0.1:{other.getsockname()[1]}"


def test_a_taken_port_ends_the_run_before_any_output(taken):
    done = rnpstream("run", "-", "--minsup", 6, "--listen", taken, stdin=lines(PAPER), status=2)
    assert f"can't listen on {taken}" in done.stderr
    assert not done.stdout
