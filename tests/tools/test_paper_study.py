"""The logic of tools/reproduce-paper."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given

from rnpstream import mine
from tests.support import oracle
from tests.support.library_cases import PAPER, databases
from tools.paper import candidates, clustering, published, scalability
from tools.reference import read_spmf


def test_the_worked_examples_candidates():
    counts = candidates.count_candidates(PAPER, 6)
    assert (counts["Join"], counts["RNP-B"], counts["RNP-D"]) == (29, 38, 38)
    assert counts["RNP-PUP"] == 6 + 8 * 6 + 24  # items, S-extensions and I-extensions
    assert 8 <= counts["rnpstream"] < 29


def test_rnp_pui_tries_every_pattern_up_to_a_length_with_no_rnp():
    level, tried = [((item,),) for item in "ace"], len("abcdef")
    for _ in range(3):  # the longest RNP has three items
        level = [longer for each in level for longer in candidates.extensions(each, list("ace"))]
        tried += len(level)
    assert candidates.count_candidates(PAPER, 6)["RNP-PUI"] == tried


@given(databases)
def test_every_search_finds_just_the_rnps(sequences):
    expected = oracle.rnps(sequences, 4).keys()
    for search in candidates.SEARCHES.values():
        asked = []
        search(
            list("abc"), lambda pattern, asked=asked: asked.append(pattern) or pattern in expected
        )
        assert len(asked) == len(set(asked))
        assert expected <= set(asked)


def test_a_search_that_misses_an_rnp_is_caught():
    with pytest.raises(AssertionError, match="missed 1"):
        candidates.asked_by(candidates.by_join, ["a"], {(("a",),), (("b",),)})


def test_the_papers_candidates_on_sdb2(data):
    counts = candidates.count_candidates(read_spmf(data / "paper/SDB2.txt"), 1500)
    assert [counts[name] for name in candidates.SEARCHES] == [1703, 2754, 2754, 134_750]


def test_the_first_sessions_of_the_clicks_are_the_papers_sdb10(data, tmp_path):
    with open(data / "e-shop clothing 2008.csv") as whole:
        (tmp_path / "start.csv").write_text("".join(whole.readlines(10_000)))
    sessions = scalability.read_clicks(tmp_path / "start.csv")[:23]
    assert (sum(map(len, sessions)), len(mine(sessions, 23))) == (142, 795)


def test_the_features_of_the_case_study():
    assert clustering.padded([[["b", "a"], ["b"]], [["c"]]]).tolist() == [[2, 1, 2], [3, 0, 0]]
    in_all_three = [three for three in oracle.rnps(PAPER, 3).values() if three[1] == 3]
    supports = clustering.classical_supports(PAPER, 67)
    assert sorted(supports.sum(axis=0)) == sorted(support for support, _, _ in in_all_three)


def test_clustering_stops_at_the_number_of_distinct_rows():
    clustered = clustering.cluster(np.array([[0], [0], [1], [1], [9]]))
    assert clustered.smaller.tolist() == [False, False, False, False, True]
    assert list(clustered.scores["silhouette"]) == [2, 3]
    assert clustered.scores["calinski_harabasz"] == {2: pytest.approx(57.8 * 3)}


def test_the_papers_scores_are_all_there():
    for names in product(clustering.SCORES, published.CASES, clustering.FEATURES):
        assert 2 in published.scores(*names)
    assert published.scores("silhouette", "SDB5", "FP1s") == {2: 0.67}
