"""The settings and figures in section 5 of Geng et al., "RNP-Miner". Nothing here is measured."""

import csv
from functools import cache
from pathlib import Path

# Database: minsup and RNPs.
RNPS = {
    "SDB1": (800, 1014),
    "SDB2": (1500, 288),
    "SDB3": (170, 736),
    "SDB4": (200, 50),
    "SDB5": (3000, 8),
    "SDB6": (2000, 5),
    "SDB7": (300, 461),
    "SDB8": (4000, 13),
    "SDB17": (150, 273),
    "SDB18": (35, 165),
    "SDB19": (6000, 101),
}

# On SDB2, by minsup.
SWEEP_RNPS = {
    1600: 196,
    1550: 239,
    1500: 288,
    1450: 358,
    1400: 448,
    1350: 568,
    1300: 779,
    1250: 942,
}
SWEEP_CANDIDATES = {1600: (1187, 1411), 1500: (1703,), 1350: (2974,), 1250: (4971,)}

# Those that the text gives. The others are only in its charts.
CANDIDATES = {
    "Example": {"Join": 29, "RNP-B": 38, "RNP-D": 38},
    "SDB1": {"Join": 3154},
    "SDB2": {"Join": 1703, "RNP-B": 2754, "RNP-D": 2754, "RNP-PUP": 134_750, "RNP-PUI": 1_000_000},
}

# Database: sequences, itemsets, minsup and RNPs.
PREFIXES = {
    "SDB9": (3, 25, 7, 1065),
    "SDB10": (23, 142, 23, 795),
    "SDB11": (46, 283, 51, 748),
    "SDB12": (210, 1415, 330, 748),
    "SDB13": (425, 2882, 765, 765),
    "SDB14": (2085, 14_416, 3950, 737),
    "SDB15": (4193, 28_851, 7600, 728),
    "SDB16": (20_979, 144_275, 38_000, 685),
}
SECONDS = {"SDB9": 1.03, "SDB12": 1.75, "SDB16": 114.74}

# The case study's thresholds for FP1s, FP2s and RNPs. SDB8's 4,000 is printed as 400.
CASES = {
    "SDB1": (98, 93, 1200),
    "SDB2": (50, 45, 1500),
    "SDB3": (95, 93, 170),
    "SDB4": (20, 19, 200),
    "SDB5": (50, 40, 3000),
    "SDB6": (25, 20, 2000),
    "SDB7": (44, 38, 300),
    "SDB8": (43, 30, 4000),
}
CASE_PATTERNS = {
    "SDB1": (77, 287, 165),
    "SDB2": (137, 293, 288),
    "SDB3": (478, 1100, 736),
    "SDB4": (43, 52, 50),
    "SDB5": (2, 18, 8),
    "SDB6": (4, 8, 5),
    "SDB7": (332, 636, 461),
    "SDB8": (10, 22, 13),
}


@cache
def scores(score: str, database: str, features: str) -> dict[int, float]:
    """A clustering score for each number of clusters that has one."""
    with open(Path(__file__).with_name("scores.csv"), newline="") as file:
        (_, _, _, *ks), *rows = csv.reader(file)
    (values,) = (row[3:] for row in rows if row[:3] == [score, database, features])
    return {int(k): float(value) for k, value in zip(ks, values, strict=True) if value}
