"""The tables of RNPs and of candidates."""

from rnpstream import mine
from tools.benchmarks.measuring import header, row
from tools.paper import published
from tools.paper.candidates import Database, count_candidates


def beside(ours: float, *papers: float, spec: str = ",") -> str:
    """Our figure, then in brackets any that the paper gives."""
    theirs = " and ".join(format(figure, spec) for figure in papers)
    return f"{ours:{spec}} ({theirs})" if papers else format(ours, spec)


def print_counts(databases: dict[str, Database]) -> None:
    header("Database", "Sequences", "minsup", "RNPs")
    for name, (minsup, rnps) in published.RNPS.items():
        sequences = databases[name]
        row(name, f"{len(sequences):,}", f"{minsup:,}", beside(len(mine(sequences, minsup)), rnps))


def print_sweep(sequences: Database) -> None:
    header("minsup", "RNPs", "Candidates of the paper's join")
    for minsup, rnps in published.SWEEP_RNPS.items():
        joined = count_candidates(sequences, minsup)["Join"]
        row(
            f"{minsup:,}",
            beside(len(mine(sequences, minsup)), rnps),
            beside(joined, *published.SWEEP_CANDIDATES.get(minsup, ())),
        )


def print_candidates(example: Database, databases: dict[str, Database]) -> None:
    counts = {"Example": count_candidates(example, 6)}
    for name in published.CASES:
        counts[name] = count_candidates(databases[name], published.RNPS[name][0])
    header("Database", *counts["Example"])
    for name, ours in counts.items():
        theirs = {key: [count] for key, count in published.CANDIDATES.get(name, {}).items()}
        row(name, *(_cell(count, *theirs.get(key, ())) for key, count in ours.items()))


def _cell(count: int, *papers: int) -> str:
    if count < 10**7:
        return beside(count, *papers)
    return beside(count, *papers, spec=".1e").replace("e+0", "e").replace("e+", "e")
