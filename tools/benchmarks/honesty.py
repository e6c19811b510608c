"""Whether the statistics can be trusted: on real data with the items shuffled, or split.

Every figure is a count, and is the same on any machine.
"""

from __future__ import annotations

import numpy as np

from rnpstream.analysis.comparison import SIGNIFICANT, compare, split_by
from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.highlights import highlights
from rnpstream.analysis.statistics import expected_supports
from rnpstream.model.options import Mining, PatternFilters
from tests.support.shuffling import Places, dataset_of
from tools.benchmarks.measuring import QUICK, data, header, retail_files, row

RUNS, SHUFFLES, PLANTINGS = (3, 10, 1) if QUICK else (20, 40, 3)


def real_datasets() -> dict[str, Dataset]:
    folder = data()
    groceries = {"user": "Member_number", "time": "Date", "item": "itemDescription"}
    datasets = {"Groceries": dataset_of(folder / "groceries.csv", **groceries)}
    if not QUICK:
        clicks = {"user": "session ID", "item": "page 2 (clothing model)"}
        datasets["Clothing shop"] = dataset_of(folder / "e-shop clothing 2008.csv", **clicks)
        orders = {"user": "CustomerID", "time": "InvoiceDate", "item": "StockCode"}
        datasets["Online Retail"] = dataset_of(retail_files(), **orders)
    return datasets


def near_the_mean(dataset: Dataset) -> str:
    """How often `expected` is within 20% of the mean of many shuffles."""
    places, random = Places(dataset), np.random.default_rng(1)
    patterns = [each.itemsets for each in dataset.mine(Mining(top=5000), PatternFilters())[0]]
    supports = [dataset_of(places.shuffled(random)).count(patterns)[:, 0] for _ in range(SHUFFLES)]
    means, expected = np.mean(supports, 0), expected_supports(dataset, dataset.numbered(patterns))
    near = (abs(expected - means) <= 0.2 * means)[means >= 20]
    return f"{near.sum():,} of {len(near):,}"


def false_alarms(dataset: Dataset) -> str:
    places, random = Places(dataset), np.random.default_rng(2)
    found = sum(bool(highlights(dataset_of(places.shuffled(random)))) for _ in range(RUNS))
    return f"{found} of {RUNS}"


def planted(dataset: Dataset, popularity: str) -> str:
    places, random = Places(dataset), np.random.default_rng(3)
    found = others = 0
    for _ in range(PLANTINGS):
        plants = places.plants(random, popularity)
        wanted = set(map(places.pattern, plants))
        shown = {each.itemsets for each in highlights(dataset_of(places.shuffled(random, plants)))}
        found, others = found + len(shown & wanted), others + len(shown - wanted)
    return f"{found} of {5 * PLANTINGS}, {others} others"


def random_splits(dataset: Dataset) -> str:
    """Side a has a half, a tenth or a hundredth of the users, in turn."""
    random, alarms = np.random.default_rng(4), 0
    for run in range(RUNS):
        size = len(dataset.users) // (2, 10, 100)[run % 3]
        sides = split_by(dataset, set(random.choice(dataset.users, size, replace=False)), "luck")
        alarms += compare(sides, Mining(), PatternFilters())[0].p <= SIGNIFICANT
    return f"{alarms} of {RUNS}"


def main() -> None:
    popularities = "new", "middling", "common"
    plants = (f"Plants of {popularity} items found" for popularity in popularities)
    header(
        "Data", "`expected` within 20%", "Shuffles with a highlight", *plants, "Splits that differ"
    )
    for name, dataset in real_datasets().items():
        row(
            name,
            near_the_mean(dataset),
            false_alarms(dataset),
            *(planted(dataset, popularity) for popularity in popularities),
            random_splits(dataset),
        )


if __name__ == "__main__":
    main()
