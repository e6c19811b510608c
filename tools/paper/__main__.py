"""Repeats the paper's experiments, and fills in template.md to make README.md."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from string import Template

from tools.benchmarks import measuring
from tools.paper import clustering, counts, pictures, published, scalability
from tools.reference import read_spmf

HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"


def printed(write: Callable[..., None], *arguments: object) -> str:
    with redirect_stdout(StringIO()) as text:
        write(*arguments)
    return text.getvalue().strip()


def main(data: Path) -> None:
    databases = {name: read_spmf(str(data / f"paper/{name}.txt")) for name in published.RNPS}
    example = read_spmf(str(DOCS / "examples/paper.txt"))
    parts = {"machine": printed(measuring.main).replace("\n", "; ")}

    print("Counting patterns and candidates", file=sys.stderr)
    parts["counts"] = printed(counts.print_counts, databases)
    parts["sweep"] = printed(counts.print_sweep, databases["SDB2"])
    parts["candidates"] = printed(counts.print_candidates, example, databases)

    print("Timing prefixes of the clicks", file=sys.stderr)
    runs = scalability.measure(data / "e-shop clothing 2008.csv")
    parts["scalability"] = printed(scalability.print_table, runs)
    pictures.draw_scalability(runs, HERE / "scalability.png")

    print("Clustering", file=sys.stderr)
    cases = {
        name: clustering.study(databases[name], *published.CASES[name]) for name in published.CASES
    }
    parts["features"] = printed(clustering.print_features, cases)
    parts["scores"] = printed(clustering.print_scores, cases)
    parts["splits"] = printed(clustering.print_splits, cases, databases)
    parts["wins"] = printed(clustering.print_wins, cases)
    for score in clustering.SCORES:
        pictures.draw_scores(cases, score, HERE / f"{score.replace('_', '-')}.png")

    page = Template((HERE / "template.md").read_text("utf-8")).substitute(parts)
    (HERE / "README.md").write_text(page, "utf-8")
    print(f"Wrote {HERE / 'README.md'}", file=sys.stderr)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
