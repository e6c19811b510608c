"""Whether the statistics can be trusted: on real data with the items dealt at random, or split.

Every figure is a count, and is the same on any machine.
"""

from __future__ import annotations

import numpy as np

from rnpstream.analysis.comparison import SIGNIFICANT, compare, split_by
from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.highlights import highlights
from rnpstream.analysis.statistics import expected_supports
from rnpstream.model.options import Mining, Reporting
from tests.support.dealing import Places, dataset_of
from tools.benchmarks.measuring import QUICK, data, header, retail_files, row

RUNS, DEALS, PLANTINGS = (3, 10, 1) if QUICK else (20, 40, 3)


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


def chance(dataset: Dataset, places: Places, random: np.random.Generator) -> tuple[str, str]:
    """How often `expected` is near the mean of many deals, and how many deals have a highlight."""
    patterns = [each.itemsets for each in dataset.mine(Mining(top=5000), Reporting())[0]]
    supports, alarms = [], 0
    for run in range(DEALS):
        dealt = dataset_of(places.dealt(random))
        supports.append(dealt.count(patterns)[:, 0])
        alarms += run < RUNS and bool(highlights(dealt))
    means, expected = np.mean(supports, 0), expected_supports(dataset, dataset.numbered(patterns))
    near = (abs(expected - means) <= 0.2 * means)[means >= 20]
    return f"{near.sum():,} of {len(near):,}", f"{alarms} of {RUNS}"


def planted(places: Places, random: np.random.Generator, popularity: str) -> str:
    found = others = 0
    for _ in range(PLANTINGS):
        plants = places.plants(random, popularity)
        wanted = set(map(places.pattern, plants))
        shown = {each.itemsets for each in highlights(dataset_of(places.dealt(random, plants)))}
        found, others = found + len(shown & wanted), others + len(shown - wanted)
    return f"{found} of {5 * PLANTINGS}, {others} others"


def random_splits(dataset: Dataset, random: np.random.Generator) -> str:
    """Side a has a half, a tenth or a hundredth of the users, in turn."""
    alarms = 0
    for run in range(RUNS):
        size = len(dataset.users) // (2, 10, 100)[run % 3]
        sides = split_by(dataset, set(random.choice(dataset.users, size, replace=False)), "luck")
        alarms += compare(sides, Mining(), Reporting())[0].p <= SIGNIFICANT
    return f"{alarms} of {RUNS}"


def main() -> None:
    popularities = "new", "middling", "common"
    plants = (f"Plants of {popularity} items found" for popularity in popularities)
    header("Data", "`expected` within 20%", "Deals with a highlight", *plants, "Splits that differ")
    for name, dataset in real_datasets().items():
        places, random = Places(dataset), np.random.default_rng(1)
        row(
            name,
            *chance(dataset, places, random),
            *(planted(places, random, popularity) for popularity in popularities),
            random_splits(dataset, random),
        )


if __name__ == "__main__":
    main()
