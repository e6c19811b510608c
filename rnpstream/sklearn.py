"""This module offers RNPs as features for scikit-learn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from rnpstream.api.batch import patterns_of
from rnpstream.api.frames import is_frame
from rnpstream.api.keywords import convert, naming_keywords
from rnpstream.api.lists import Lists, Name, encode_lists, rows_of
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.sequences import Sequences
from rnpstream.errors import UsageError
from rnpstream.model.declaration import build, options_of
from rnpstream.model.limits import Limits
from rnpstream.model.options import DEFAULT_MAX_PATTERNS, Mining, Only, PatternFilters, Retention
from rnpstream.util.extras import require

require("sklearn", "sklearn", "RNPVectorizer")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402

__all__ = ["RNPVectorizer"]


class RNPVectorizer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """This turns sequences into a sparse matrix of each one's support for each RNP.

    `fit` mines, with the options of `rnpstream.mine`, and keeps the result as `patterns_`. A
    sequence is a list of itemsets, and an itemset is a collection of items or one item alone.

    Example:
        >>> from rnpstream.sklearn import RNPVectorizer
        >>> vectorizer = RNPVectorizer(minsup=3, min_length=2)
        >>> visits = [["cart", "error", "cart", "error"], ["cart", "error", "pay"]]
        >>> vectorizer.fit_transform(visits).toarray().tolist()
        [[2], [1]]
        >>> vectorizer.get_feature_names_out().tolist()
        ['[cart][error]']
    """

    # What a vectorizer that was pickled before these options existed goes by.
    best: int | None = None
    min_steps: int = 1
    no_runs: bool = False
    max_skip: int | None = None
    max_skip_: int | None = None  # as it was at `fit`

    def __init__(
        self,
        minsup: int | str | None = None,
        *,
        top: int | None = None,
        min_users: int = 1,
        max_length: int | None = None,
        max_patterns: int = DEFAULT_MAX_PATTERNS,
        only: Only | None = None,
        min_length: int = 1,
        contains: Name | Iterable[Name] | None = None,
        starts_with: Name | Iterable[Name] | None = None,
        ends_with: Name | Iterable[Name] | None = None,
        min_repeat_users: int = 0,
        best: int | None = None,
        min_steps: int = 1,
        no_runs: bool = False,
        max_skip: int | None = None,
    ) -> None:
        self.minsup = minsup
        self.top = top
        self.min_users = min_users
        self.max_length = max_length
        self.max_patterns = max_patterns
        self.only = only
        self.min_length = min_length
        self.contains = contains
        self.starts_with = starts_with
        self.ends_with = ends_with
        self.min_repeat_users = min_repeat_users
        self.best = best
        self.min_steps = min_steps
        self.no_runs = no_runs
        self.max_skip = max_skip

    def fit(self, X: Lists, y: object = None) -> Self:  # noqa: N803
        """Mine the sequences. `y` is ignored."""
        self._mine(_rows(X))
        return self

    def transform(self, X: Lists) -> csr_matrix:  # noqa: N803
        """Return a row for each sequence, in order, and a column for each of `patterns_`."""
        check_is_fitted(self)
        rows, sequences = _rows(X), Sequences(Retention(), limits=Limits(max_skip=self.max_skip_))
        sequences.deliver(encode_lists(rows, sequences.items))
        return self._matrix(sequences, len(rows))

    def fit_transform(self, X: Lists, y: object = None) -> csr_matrix:  # noqa: N803
        """Do `fit` and then `transform`, but read the sequences only once."""
        rows = _rows(X)
        return self._matrix(self._mine(rows), len(rows))

    def get_feature_names_out(self, input_features: object = None) -> NDArray[Any]:
        """Return each column's pattern in its printed form, such as `[a c][c]`."""
        check_is_fitted(self)
        return np.array(list(map(str, self.patterns_)), object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    @naming_keywords()
    def _mine(self, rows: list[Any]) -> Sequences:
        options = [
            each for each in options_of(Mining, Limits, PatternFilters) if hasattr(self, each.name)
        ]
        values = convert({each.name: getattr(self, each.name) for each in options}, options)
        mining = build(Mining, values, limits=build(Limits, values))
        engine = Engine(mining, Retention(), build(PatternFilters, values), once=True)
        engine.deliver(encode_lists(rows, engine.sequences.items))
        self.patterns_, self.max_skip_ = patterns_of(engine), mining.limits.max_skip
        return engine.sequences

    def _matrix(self, sequences: Sequences, count: int) -> csr_matrix:
        found = sequences.supports([pattern.itemsets for pattern in self.patterns_])
        places = np.array(found.users, np.int64) - 1  # users are named by number, from 1
        cells = found.values.astype(np.int64), (places[found.rows], found.columns)
        return csr_matrix(cells, shape=(count, len(self.patterns_)))


def _rows(sequences: Lists) -> list[Any]:
    if is_frame(sequences):
        raise UsageError(
            "RNPVectorizer takes sequences, not a frame: pass the column that has them"
        )
    return rows_of(sequences)
