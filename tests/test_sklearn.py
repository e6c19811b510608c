import pickle
import random

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from rnpstream import UsageError, mine
from rnpstream.model.declaration import options_of
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.sklearn import RNPVectorizer
from tests.support import oracle
from tests.support.library_cases import PAPER, counts_of, databases


@given(databases, databases)
def test_every_cell_agrees_with_the_oracle(training, others):
    vectorizer = RNPVectorizer(2, max_length=3)
    others = [[[*itemset, "unseen"] for itemset in sequence] for sequence in others]
    matrices = vectorizer.fit_transform(training), vectorizer.transform(others)
    assert counts_of(vectorizer.patterns_) == oracle.rnps(training, 2, max_length=3)
    for matrix, sequences in zip(matrices, (training, others), strict=True):
        assert matrix.shape == (len(sequences), len(vectorizer.patterns_))
        assert matrix.toarray().tolist() == [
            [oracle.support(p.itemsets, sequence) for p in vectorizer.patterns_]
            for sequence in sequences
        ]


def test_rows_keep_their_order():
    sequences = [["a"] * (n % 13) for n in range(300)]
    matrix = RNPVectorizer(1, max_length=1).fit_transform(iter(sequences))
    assert issparse(matrix)
    assert matrix.toarray().ravel().tolist() == list(map(len, sequences))
    assert matrix.nnz == sum(map(bool, sequences))


def test_features_are_named_by_their_patterns():
    vectorizer = RNPVectorizer(6, min_length=3).fit(PAPER)
    assert vectorizer.get_feature_names_out().tolist() == ["[a c][c]", "[c][c][c]"]
    assert vectorizer.transform(PAPER).toarray().tolist() == [[3, 3], [1, 0], [3, 3]]
    assert vectorizer.patterns_ == mine(PAPER, 6, min_length=3)


@pytest.mark.parametrize("shape", [pd.Series, pl.Series, lambda rows: dict(enumerate(rows))])
def test_sequences_in_other_shapes(shape):
    expected = RNPVectorizer(6).fit_transform(PAPER).toarray()
    assert np.array_equal(RNPVectorizer(6).fit_transform(shape(PAPER)).toarray(), expected)


def test_it_clones_pickles_and_takes_new_parameters():
    fitted = RNPVectorizer("200%", contains=["a"]).fit(PAPER)
    declared = {option.name for option in options_of(Mining, PatternFilters)}
    assert fitted.get_params().keys() == {*declared, "max_skip"}
    thawed = pickle.loads(pickle.dumps(fitted))
    assert np.array_equal(thawed.transform(PAPER).toarray(), fitted.transform(PAPER).toarray())
    fresh = clone(fitted)
    assert fresh.get_params() == fitted.get_params()
    for method in fresh.transform, fresh.get_feature_names_out:
        with pytest.raises(NotFittedError):
            method(PAPER)
    assert fitted.set_params(minsup=9, contains=None).fit(PAPER).patterns_ == mine(PAPER, 9)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
    ],
)
def test_scikit_learns_conventions(check):
    check("RNPVectorizer", RNPVectorizer())


def test_a_grid_search_finds_that_order_matters():
    fill = random.Random(0).choices
    labels = [n % 2 for n in range(40)]
    sequences = [[*fill("xyz", k=3), *("ab" if y else "ba"), *fill("xyz", k=2)] for y in labels]
    pipeline = make_pipeline(RNPVectorizer("30%"), LogisticRegression())
    search = GridSearchCV(pipeline, {"rnpvectorizer__max_length": [1, 2]}, cv=2)
    search.fit(sequences, labels)
    assert (search.best_params_, search.best_score_) == ({"rnpvectorizer__max_length": 2}, 1)
    names, model = search.best_estimator_[:-1].get_feature_names_out(), search.best_estimator_[-1]
    assert names[model.coef_.argmax()] == "[a][b]"


def test_it_takes_one_column_of_a_frame():
    users = pd.DataFrame({"visits": PAPER, "age": [30, 40, 50]})
    both = make_column_transformer((RNPVectorizer(12), "visits"), remainder="passthrough")
    assert both.fit_transform(users).tolist() == [[5, 30], [2, 40], [5, 50]]
    assert both.get_feature_names_out()[0] == "rnpvectorizer__[c]"
    for frame in users, pl.DataFrame({"visits": PAPER}):
        with pytest.raises(UsageError, match="pass the column"):
            RNPVectorizer(12).fit(frame)


def test_wrong_parameters_fail_in_fit():
    vectorizer = RNPVectorizer(minsup=0.1)
    with pytest.raises(ValueError, match="minsup must be"):
        vectorizer.fit(PAPER)
