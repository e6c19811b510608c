from rnpstream.alerts import screen
from rnpstream.alerts.screen import Peaks


def risen():
    memory = Peaks()
    for time, count in (10, 5), (12, 7), (30, 50):
        memory.rise(-1, time, count, grain=10)
    return memory


def test_it_knows_what_had_been_reached_by_each_time_also_after_a_restart():
    for memory in risen(), Peaks(risen().saved()):
        assert [memory.by(-1, time) for time in (11, 12, 29, 30)] == [0, 7, 7, 50]
        assert memory.highest == {-1: 50}


def test_peaks_fade_and_can_be_forgotten():
    memory = risen()
    memory.fade()
    assert memory.highest == {-1: 40}
    memory.forget([-1, 2], since=20)
    assert Peaks(memory.saved()).highest == {-1: 6}


def test_the_lowest_make_room(monkeypatch):
    monkeypatch.setattr(screen, "MOST_PEAKS", 8)
    memory = Peaks()
    for key in range(100):
        memory.rise(key, 0, key, grain=1)
        memory.trim()
    assert set(range(93, 100)) <= memory.highest.keys() <= set(range(92, 100))
