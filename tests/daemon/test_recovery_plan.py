"""Runs the scenarios of recovery.txt through the plan."""

import json
import re
from pathlib import Path

import pytest

from rnpstream.daemon.recovery import plan
from rnpstream.kafka.group import GroupOffsets
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Epoch, Match, Outbox, lines_of
from rnpstream.sinks.base import SinkView
from rnpstream.state.checkpoint import Checkpoint, Progress

TEXT = re.sub(r"(?m)^#.*\n", "", Path(__file__).with_name("recovery.txt").read_text())
SCENARIOS = dict(part.strip().split("\n", 1) for part in TEXT.split("== ")[1:])


def number(name, text):
    return int(found[1]) if (found := re.search(rf"{name} (\d+)", text)) else None


def view_of(text):
    if text == "in step":
        return None
    epoch, items = number("epoch", text), re.findall(r"with (\w+)", text)
    patterns = [Pattern(((item,),), 2, 1, 1) for item in "".join(items)]
    record = Epoch(epoch, 0, 0, 0, 2, len(patterns), "".join(items), None) if epoch else None
    return SinkView(record, {pattern.id: pattern for pattern in patterns})


def state_of(text):
    view, words = view_of(text), text.split(", ")
    progress = Progress({"offsets": {"in[0]": number("offset", text)}}, {}, None, None, {}, {})
    matches = lines_of([Match(view.epoch, "id", (("a",),), "ann", 2)])
    outbox = Outbox(None, view.record, lines_of([view.record]), matches=matches)
    return plan.SavedState(
        Checkpoint(None, progress), outbox, "sent" in words, view, (),
        number("again after", text), "followed" in words,
    )  # fmt: skip


def input_steps(action):
    match action:
        case plan.Replay(committed):
            yield f"replay to offset {committed.offsets['in[0]']}"
        case plan.AdvanceGroup(progress, epoch):
            offset = progress.position["offsets"]["in[0]"]
            yield f"make offset {offset} the group's next, as epoch {epoch}"
        case plan.ResumeDeadLetters(resend=True):
            yield "resend dead letters"
        case plan.ResumeMatches(resend, sent_after, owed):
            yield from ["resend matches"] * resend
            yield from (f"owe the matches of epoch {match.epoch}" for match in owed)
            yield f"leave out matches sent after epoch {sent_after}"


def output_step(action, names):
    match action:
        case plan.Adopt(goal, output):
            return f"adopt epoch {goal.epoch}" + (
                "" if output is None else f" from {names[output]}"
            )
        case plan.CatchUp(output, _, lines):
            *changes, last = map(json.loads, lines.splitlines())
            signs = {"added": "+", "removed": "-"}
            spelled = sorted((signs[c["type"]] + c["pattern"][0][0] for c in changes), key=max)
            return f"send {names[output]} {' '.join(spelled)} and end epoch {last['epoch']}"
        case plan.MarkSent():
            return "mark the state as sent"


def steps(found):
    saved = state_of(found["state"]) if "state" in found else plan.SavedState()
    committed = None
    if group := found.get("group"):
        committed = GroupOffsets(
            {"in[0]": number("offset", group)}, {}, None, number("epoch", group)
        )
    for action in plan.plan_input(saved, committed, "matches" in found):
        yield from input_steps(action)
    names, ends = [name for name in ("topic", "file") if name in found], []
    for name in names:
        outbox, sent = plan.offer(saved, name == "file", ends)
        yield f"offer {name} {'nothing new' if sent else f'epoch {outbox.record.epoch}'}"
        ends.append(view_of(found[name]))
    goal, actions = plan.plan_outputs(saved, ends)
    yield from (output_step(action, names) for action in actions)
    yield f"go on from epoch {goal.epoch}"


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(name):
    found, expected = (half.strip().splitlines() for half in SCENARIOS[name].split("---"))
    assert list(steps(dict(line.split(": ") for line in found))) == expected
