"""The page's charts."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tools.paper import published
from tools.paper.clustering import FEATURES, SCORES, Case
from tools.paper.scalability import Run

_COLOURS = dict(zip(FEATURES, ("#888888", "#e69f00", "#009e73", "#0b5cad"), strict=True))

matplotlib.rcParams.update(
    {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "savefig.dpi": 110,
    }
)


def draw_scalability(runs: dict[str, Run], path: Path) -> None:
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    first = runs["SDB9"]
    clicks = [run.itemsets for run in runs.values()]
    growth = [run.seconds / first.seconds for run in runs.values()]
    axes.loglog(clicks, growth, "o-", color=_COLOURS["RNPs"], label="rnpstream")
    axes.loglog(
        [published.PREFIXES[name][1] for name in published.SECONDS],
        [seconds / published.SECONDS["SDB9"] for seconds in published.SECONDS.values()],
        "s",
        color=_COLOURS["FP1s"],
        label="The paper's RNP-Miner",
    )
    linear = [growth[-1] * count / clicks[-1] for count in clicks[-4:]]
    axes.loglog(clicks[-4:], linear, ":", color=_COLOURS["Raw"], label="In proportion to size")
    axes.set(xlabel="Clicks", ylabel="Time, as a multiple of its own on SDB9")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:,g}")
    axes.legend()
    figure.savefig(path)


def draw_scores(cases: dict[str, Case], score: str, path: Path) -> None:
    figure = Figure((10, 5.2), layout="constrained")
    bounded = score == "silhouette"
    grid = figure.subplots(2, 4, sharex=True, sharey=bounded)
    for axes, (name, case) in zip(grid.flat, cases.items(), strict=True):
        for kind, colour in _COLOURS.items():
            ours, theirs = case[kind].scores[score], published.scores(score, name, kind)
            axes.plot(list(ours), list(ours.values()), color=colour, linewidth=1.8)
            axes.plot(list(theirs), list(theirs.values()), "o", color=colour, mfc="none", ms=4)
        axes.set(title=name, xticks=range(2, 11, 2), ylim=(0, 1.02 if bounded else None))
    keys = [Line2D([], [], color=colour, lw=6, label=kind) for kind, colour in _COLOURS.items()]
    keys.append(Line2D([], [], color="black", label="Ours"))
    keys.append(Line2D([], [], color="black", ls="", marker="o", mfc="none", label="The paper's"))
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    figure.supxlabel("Clusters, K", fontsize="medium")
    figure.supylabel(SCORES[score], fontsize="medium")
    figure.savefig(path)
