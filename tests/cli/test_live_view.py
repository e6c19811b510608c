"""The live view's picture."""

import io

import pytest
from rich.console import Console

from rnpstream.alerts.status import Detection, Report
from rnpstream.cli.terminal.live import LiveView
from rnpstream.daemon.observers import EpochResult, RecordCounts, Status
from rnpstream.engine.epoch import Outcome, ShardSize, Work
from rnpstream.model.pattern import Pattern, pattern_id
from rnpstream.model.records import Change, Epoch
from tests.support.command import ROOT
from tests.support.terminal import on_terminal

A, B, C = ((("a",),), (("b",),), (("c",),))


def epoch(number, *changes, guarded=False):
    made = [Change(kind, number, pattern_id(p), p, *counts) for kind, p, *counts in changes]
    outcome = Outcome(number, made, 2, 3, guarded, None, None, Work(), [ShardSize(9, 0, 0)], 0, 0)
    record = Epoch(number, 1200, 0, 0, 3, 2, None, None, guarded)
    return EpochResult(record, outcome, [], RecordCounts(1200, 7, 1), {})


def picture(view, width=100, height=40):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(view.picture)
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


def test_changes_apply_to_the_restored_patterns():
    view = LiveView("shop", progress=lambda: (1, 4))
    view.restored([Pattern(A, 9, 3, 1), Pattern(B, 5, 2, 1)], epoch(1).record, [])
    view.committed(epoch(2, ("removed", A), ("added", C, 4, 4, 0), ("updated", B, 10, 3, 2)))
    _, facts, _, _, *rows, _, footing = picture(view)
    assert facts == "epoch 2 · 9 users · 2 patterns at minsup 3"
    assert rows == ["10 3 2 ▁█ [b]", "4 4 0 █ [c]"]
    assert footing.endswith("25% 1,200 records · 7 skipped · 1 rejected · Ctrl-C stops")


def test_it_says_what_is_amiss():
    view = LiveView("shop", url="http://127.0.0.1:1")
    assert "No events mined yet." in picture(view)
    view.committed(epoch(1, guarded=True))
    view.turned(Status("Kafka", RecordCounts(), {"t[0]": 1000, "t[1]": 5}), None)
    text = "\n".join(picture(view))
    for part in "raised by --max-patterns", "Waiting for Kafka", "lag 1,005", "http://127.0.0.1:1":
        assert part in text


@pytest.mark.parametrize(("width", "height"), [(40, 20), (80, 24), (200, 60)])
def test_it_fits_the_screen_whatever_the_items(width, height):
    awkward = "[red]:smile:\x1b[2J\n" + "long " * 60
    patterns = [(("x" * n, awkward),) for n in range(1, 31)]
    view = LiveView(awkward)
    view.committed(epoch(1, *(("added", p, 1_000_000, 5, 1) for p in patterns)))
    report = Report("id", "firing", patterns[0], (), 5, 1.0, awkward * 3, "2025-01-01T00:00:00Z")
    view.alerting(Detection(firing=(report,) * 5), None)
    lines = picture(view, width, height)
    assert len(lines) < height
    assert all(line.isprintable() for line in lines)
    assert lines[0].startswith(r"[red]:smile:\x1b[2J\n")
    assert "and 3 more firing" in lines
    assert lines[4].startswith("1,000,000 5 1")


def test_run_leaves_its_last_picture_on_a_terminal():
    text = on_terminal("run", ROOT / "docs/examples/paper.txt", "--minsup", 6).text
    assert "epoch 1 · 3 users · 8 patterns at minsup 6" in text
    assert "[a c][c]" in text
    assert '"type"' not in text
