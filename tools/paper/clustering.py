"""The case study: k-means++ on raw data, on classical frequent patterns and on RNP supports."""

import math
from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import calinski_harabasz_score, pairwise_distances, silhouette_score

from rnpstream.sklearn import RNPVectorizer
from tools.benchmarks.measuring import header, row
from tools.paper import published
from tools.paper.candidates import Database
from tools.paper.counts import beside

KS = range(2, 11)
FEATURES = ("Raw", "FP1s", "FP2s", "RNPs")
SCORES = {"silhouette": "Silhouette", "calinski_harabasz": "Calinski-Harabasz"}
CONTROL = "FP2s, counted"  # the classical patterns, with supports in place of 0 and 1


class Clustered(NamedTuple):
    columns: int
    scores: dict[str, dict[int, float]]  # by name, then by the number of clusters
    smaller: np.ndarray  # with two clusters, which sequences are in the smaller


Case = dict[str, Clustered]


def study(sequences: Database, fewer: int, more: int, minsup: int) -> Case:
    """`fewer` and `more` are the percentages of users that FP1s and FP2s must have."""
    counted = classical_supports(sequences, more)
    return {
        "Raw": cluster(padded(sequences)),
        "FP1s": cluster(classical_supports(sequences, fewer) > 0),
        "FP2s": cluster(counted > 0),
        "RNPs": cluster(RNPVectorizer(minsup).fit_transform(sequences).toarray()),
        CONTROL: cluster(counted, range(2, 3)),
    }


def classical_supports(sequences: Database, percentage: int) -> np.ndarray:
    users = math.ceil(percentage * len(sequences) / 100)
    return RNPVectorizer(users, min_users=users).fit_transform(sequences).toarray()


def padded(sequences: Database) -> np.ndarray:
    """Each sequence's items end to end, as their ranks in sorted order, and then zeros."""
    flat = [[item for itemset in sequence for item in itemset] for sequence in sequences]
    ranks = {item: rank for rank, item in enumerate(sorted(set().union(*flat)), 1)}
    matrix = np.zeros((len(flat), max(map(len, flat))))
    for cells, items in zip(matrix, flat, strict=True):
        cells[: len(items)] = [ranks[item] for item in items]
    return matrix


def cluster(features: np.ndarray, ks: range = KS) -> Clustered:
    """Scores for each K that is not above the number of distinct rows."""
    points = features.astype(np.float64)
    distances, distinct = pairwise_distances(points), len(np.unique(points, axis=0))
    labels = {
        k: KMeans(k, init="k-means++", n_init=10, random_state=0).fit_predict(points)
        for k in ks
        if k <= distinct
    }
    scores = {
        "silhouette": {
            k: silhouette_score(distances, labels[k], metric="precomputed") for k in labels
        },
        # With a cluster for each distinct row, this would be a division by zero.
        "calinski_harabasz": {
            k: calinski_harabasz_score(points, labels[k]) for k in labels if k < distinct
        },
    }
    return Clustered(points.shape[1], scores, labels[2] == np.bincount(labels[2]).argmin())


def print_features(cases: dict[str, Case]) -> None:
    header("Database", "Users for FP1s", "FP1s", "Users for FP2s", "FP2s", "minsup", "RNPs")
    for name, case in cases.items():
        fewer, more, minsup = published.CASES[name]
        theirs = zip(FEATURES[1:], published.CASE_PATTERNS[name], strict=True)
        fp1s, fp2s, rnps = (beside(case[kind].columns, count) for kind, count in theirs)
        row(name, f"{fewer}%", fp1s, f"{more}%", fp2s, f"{minsup:,}", rnps)


def print_scores(cases: dict[str, Case]) -> None:
    header("K = 2", "Features", *cases)
    for score, spec in zip(SCORES, (".2f", ",.0f"), strict=True):
        for kind in FEATURES:
            cells = (
                beside(
                    case[kind].scores[score][2], published.scores(score, name, kind)[2], spec=spec
                )
                for name, case in cases.items()
            )
            row(SCORES[score] if kind == "Raw" else "", kind, *cells)
    for kind in FEATURES:
        sizes = (_sizes(case[kind].smaller) for case in cases.values())
        row("Cluster sizes" if kind == "Raw" else "", kind, *sizes)


def print_splits(cases: dict[str, Case], databases: dict[str, Database]) -> None:
    header("K = 2", *cases)
    lengths = []
    for name, case in cases.items():
        itemsets, smaller = np.array(list(map(len, databases[name]))), case["RNPs"].smaller
        lengths.append(f"{np.median(itemsets[smaller]):.0f} / {np.median(itemsets[~smaller]):.0f}")
    row("RNPs: median itemsets, smaller / larger cluster", *lengths)
    for kind in "RNPs", CONTROL:
        silhouettes = (case[kind].scores["silhouette"][2] for case in cases.values())
        row(f"{kind}: silhouette", *map("{:.2f}".format, silhouettes))
    row(f"{CONTROL}: cluster sizes", *(_sizes(case[CONTROL].smaller) for case in cases.values()))


def print_wins(cases: dict[str, Case]) -> None:
    header("Score", f"RNPs are best or tied, of {len(cases) * len(KS)} cases")
    for (score, title), digits in zip(SCORES.items(), (2, 0), strict=True):
        ours = [[case[kind].scores[score] for kind in FEATURES] for case in cases.values()]
        theirs = [[published.scores(score, name, kind) for kind in FEATURES] for name in cases]
        row(title, beside(_wins(ours, digits), _wins(theirs, digits)))


def _wins(tables: list[list[dict[int, float]]], digits: int) -> int:
    """How often the last of the features scores highest, to the digits that the paper prints."""
    return sum(
        all(round(rnps[k], digits) >= round(other.get(k, -1), digits) for other in others)
        for *others, rnps in tables
        for k in rnps
    )


def _sizes(smaller: np.ndarray) -> str:
    return f"{smaller.sum():,} / {(~smaller).sum():,}"
