import pytest

from rnpstream.engine.sequences import Sequences
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.model.pattern import parse_pattern
from rnpstream.util.times import HOUR
from rnpstream.web.analysis import Timelines
from rnpstream.web.lookups import CACHED, FRESH_SECONDS, SHARE, WAITING, Question, TimeShare

A_THEN_C = parse_pattern("[a][c]")


class Timed:
    """Real sequences on a clock of their own, on which each look-up takes `cost` seconds."""

    def __init__(self, cost=0, **users):
        self.now, self.cost, self.lookups = 0, cost, 0
        self.timelines = Timelines(TimeShare(lambda: self.now))
        self.sequences = Sequences(Retention())
        rows = [
            (user, hour * HOUR, list(items))
            for user, text in users.items()
            for hour, items in enumerate(text.split())
        ]
        self.sequences.apply(Events.of(rows), None)

    def __getattr__(self, name):
        return getattr(self.sequences, name)

    def occurrences(self, pattern, limit, limits):
        self.now += self.cost
        self.lookups += 1
        return self.sequences.occurrences(pattern, limit, limits)

    def look_up(self, pattern, epoch=1):
        asked = self.timelines.ask(Question(pattern), epoch)
        self.timelines.answer(self, epoch)
        return asked.result(0)


def test_the_papers_third_sequence_has_its_three_occurrences():
    timed = Timed(s2="bf ace c de", s3="acd f abc ce acef ce")
    third, second = timed.look_up(parse_pattern("[a c][c]")).value.users
    assert (third["user"], third["occurrences"]) == ("s3", [[1, 3], [3, 4], [5, 6]])
    assert (second["user"], second["occurrences"]) == ("s2", [[2, 3]])


def test_a_bots_timeline_is_cut_to_its_first_occurrences():
    [bot] = Timed(bot="a x x x wxyzc " * 1000).look_up(A_THEN_C).value.users
    assert (bot["support"], bot["length"], len(bot["occurrences"])) == (1000, 5000, 5)
    assert [one["position"] for one in bot["itemsets"]][-4:] == [16, 20, 21, 25]
    last = {"position": 25, "time": "1970-01-02T00:00:00Z", "items": ["c", "w", "x"]}
    assert bot["itemsets"][-1] == last | {"more_items": 2}


def test_an_answer_is_reused_and_renewed_only_when_it_is_old():
    timed = Timed(ann="a c")
    assert timed.look_up(A_THEN_C, epoch=1).epoch == timed.look_up(A_THEN_C, epoch=2).epoch == 1
    timed.now += FRESH_SECONDS + 1
    assert [timed.look_up(A_THEN_C, epoch=2).epoch for _ in range(2)] == [1, 2]
    timed.now += FRESH_SECONDS + 1
    timed.look_up(A_THEN_C, epoch=2)
    assert timed.lookups == 2


def test_the_queue_and_the_cache_are_bounded():
    timed = Timed(ann="a c")
    patterns = [((str(number),),) for number in range(CACHED + 1)]
    asked = [timed.timelines.ask(Question(pattern), 1) for pattern in patterns]
    assert sum(not one.done() for one in asked) == WAITING
    assert asked[-1].result(0) is None
    for pattern in patterns:
        timed.look_up(pattern)
    again = [timed.timelines.ask(Question(pattern), 1) for pattern in patterns[:2]]
    assert [one.done() for one in again] == [False, True]


def test_endless_requests_take_only_their_share_of_the_daemons_time():
    timed = Timed(cost=0.5, ann="a c")
    for turn in range(2000):
        timed.timelines.ask(Question(((str(turn),),)), 1)
        timed.timelines.answer(timed, 1)
        timed.now += 0.25
    assert timed.lookups * timed.cost / timed.now == pytest.approx(SHARE, rel=0.1)


def test_a_failed_look_up_is_logged_and_does_not_stop_the_daemon(caplog):
    timed = Timed(ann="a c")
    timed.sequences = None
    assert timed.look_up(A_THEN_C) is None
    assert "can't look up" in caplog.text
