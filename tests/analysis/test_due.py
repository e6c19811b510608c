"""Who is due, against a search through every occurrence."""

from statistics import median

from hypothesis import given, settings
from msgspec.structs import astuple

from rnpstream.analysis.due import due
from rnpstream.util.times import DAY, SECOND, instant_text
from tests.support import oracle, small_logs
from tests.support.small_logs import dataset_of_log, sequences_by_user


@settings(max_examples=80)
@given(small_logs.logs, small_logs.patterns.filter(lambda p: len(p) > 1), small_logs.limits)
def test_it_follows_the_definition(log, pattern, limits):
    sequences, newest = sequences_by_user(log), max(time for _, time, _ in log)
    gaps = {
        user: [
            (s[o[-1]].time - s[o[-2]].time) / SECOND for o in oracle.leftmost(pattern, s, **limits)
        ]
        for user, s in sequences.items()
    }
    everyones = [gap for own in gaps.values() for gap in own]
    wanted = []
    for user, sequence in sequences.items():
        ends = [places[-1] for places in oracle.occurrences(pattern[:-1], sequence, **limits)]
        if ends and not oracle.occurrences(pattern[-1:], sequence[max(ends) + 1 :]):
            since, basis = (
                sequence[max(ends)].time,
                gaps[user] if len(gaps[user]) >= 3 else everyones,
            )
            usual = median(basis) if basis else None
            wanted.append((user, instant_text(since), (newest - since) / SECOND, usual))
    assert sorted(map(astuple, due(dataset_of_log(log, **limits), pattern)[0])) == sorted(wanted)


def test_those_who_have_just_become_due_come_first():
    last_orders = {"gone": 10, "just": 89, "soon": 92, "fresh": 100}
    log = [(u, (day - ago) * DAY, ["tea"]) for u, day in last_orders.items() for ago in (10, 0)]
    found, _ = due(dataset_of_log(log), (("tea",), ("tea",)))
    assert [each.user for each in found] == ["just", "gone", "soon", "fresh"]


def test_the_summary_points_out_a_last_step_that_was_at_the_same_time():
    dataset = dataset_of_log([("ann", 0, ["cart", "pay"]), ("bob", 0, ["cart"])])
    paying, again = (("cart",), ("pay",)), (("cart",), ("cart",))
    assert "1 of them had [pay] in the same" in due(dataset, paying)[1]
    assert "in the same" not in due(dataset, again)[1]
