from itertools import product

import pytest

from rnpstream.alerts.findings import Finding
from rnpstream.alerts.incidents import group, shortlist
from tests.support import oracle


def spelled(pattern):
    return "".join(itemset[0] for itemset in pattern)


def grouped(*crowds, known=()):
    """The names and members of the incidents, where crowds of (size, steps) are all new."""
    sequences = [[{step} for step in steps] for _, steps in crowds]
    items = sorted({step for _, steps in crowds for step in steps})
    findings, repeat_users = {}, {}
    for length in range(1, 5):
        for pattern in product([(item,) for item in items], repeat=length):
            supports = [oracle.support(pattern, sequence) for sequence in sequences]
            repeat_users[pattern] = users = {
                f"{crowd}.{user}": support
                for crowd, support in enumerate(supports)
                for user in range(crowds[crowd][0] * (support > 1))
            }
            findings[spelled(pattern)] = Finding(pattern, len(users), 0.1, 0.1 ** len(users), 1e-9)
    ranked = shortlist([finding for finding in findings.values() if finding.repeat_users >= 5])
    return {
        spelled((incident.fuller_name or incident.name).itemsets): set(
            map(spelled, incident.related())
        )
        for incident in group([findings[name] for name in known], ranked, repeat_users)
    }


@pytest.mark.parametrize(
    ("crowds", "name"),
    [
        ([(40, "abc" * 2)], "abc"),
        ([(40, "cab" * 3)], "cab"),
        ([(40, "bca" * 30)], "bca"),
        ([(40, "a" * 6)], "a"),
        ([(40, "pep" * 3)], "pep"),
        ([(30, "abc" * 3), (10, "ab" * 3)], "abc"),
        ([(30, "abc" * 3), (15, "xabc" * 3)], "abc"),
        ([(40, "abc" * 3), (1, "cba" * 60)], "abc"),
    ],
)
def test_a_loop_is_one_incident_named_by_its_steps(crowds, name):
    assert list(grouped(*crowds)) == [name]


def test_parts_and_rotations_are_related():
    assert {"a", "bc", "bca", "cab"} <= grouped((40, "abc" * 3))["abc"]


def test_loops_of_different_users_are_apart_even_if_they_share_an_item():
    assert set(grouped((40, "abc" * 3), (30, "ax" * 3))) == {"abc", "ax"}


def test_what_is_not_significant_starts_no_incident():
    assert set(grouped((40, "ab" * 3), (6, "xy" * 3))) == {"ab"}


@pytest.mark.parametrize(
    ("known", "name"), [("a", "abc"), ("bc", "abc"), ("bcb", "bcb"), ("bca", "bca")]
)
def test_a_known_incident_changes_its_name_only_if_that_was_vague(known, name):
    assert list(grouped((40, "abc" * 3), known=[known])) == [name]
