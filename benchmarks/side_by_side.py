"""Side by side with skfolio and Riskfolio-Lib

ES at 0.95 with default settings on both sides, in one run; rbcp's time includes building `Scenarios`. A peer is stopped
after 25 s, or for a larger problem after 60 times rbcp's time; its ratio is then a lower bound.
"""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import Mode, Row, best_time, contest, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import TIME_LIMIT
from rbcp.results.figures import COLOURS, style_axes

# The market, its assets and scenarios, the seed of the draw, the peers, and how many times faster rbcp aims to be.
# Clarabel fails on some draws of `hedged`, so that market is drawn three times.
CASES = [
    ("stocks", 20, 8312, 1, ["skfolio"], 50),
    ("factor", 100, 5000, 1, ["skfolio"], 300),
    *(("hedged", 100, 5000, seed, ["skfolio"], 200) for seed in (1, 2, 3)),
    ("hedged", 500, 5000, 1, ["Riskfolio-Lib", "skfolio"], 60),
]


def run(mode: Mode) -> Iterator[Row]:
    with contest.Contest(limit=300) as race:
        for market, assets, count, seed, peers, target in mode.pick(CASES[:2], CASES[:3], CASES):
            if mode.name == "tiny":
                assets, count = 5, 300
            task = Task(markets.returns(market, assets, count, seed=seed))
            own = race.own(task)
            seconds, _ = best_time(partial(contest.solve, task), repeats=mode.pick(1, 10, 20))
            for name in peers:
                limit = mode.limit(*[max(25, 60 * seconds)] * 3)
                peer = race.rival(name, task, limit=limit)
                if peer["status"] == "solved" and peer["seconds"] < 2 and mode.name != "tiny":
                    peer = min(peer, race.rival(name, task, limit=limit), key=lambda row: row["seconds"])
                timed = own["status"] == "converged" and peer["status"] in ("solved", TIME_LIMIT)
                ratio = peer["seconds"] / seconds if timed else None
                undecided = ratio is None or (ratio < target and peer["status"] == TIME_LIMIT)
                yield {
                    "problem": f"{market}, {assets} x {count:,}" + (f", draw {seed}" if seed > 1 else ""),
                    "peer": name,
                    "peer status": peer["status"],
                    "peer seconds": peer["seconds"],
                    "rbcp status": own["status"],
                    "rbcp seconds": seconds,
                    "times faster": ratio,
                    "target": target,
                    "met": "unknown" if undecided else "yes" if ratio >= target else "no",
                    "peer gap": peer["gap"],
                    "rbcp gap": own["gap"],
                    "peer MB": peer["peak MB"],
                    "rbcp MB": own["peak MB"],
                }


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["problem", "peer", "peer status", "peer seconds", "rbcp seconds", "times faster", "peer gap"]]


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    axes = style_axes(figure.subplots())
    for shift, who, name, colour in ((-0.2, "rbcp", "rbcp", COLOURS[0]), (0.2, "peer", "the peer", COLOURS[1])):
        seconds = rows[f"{who} seconds"].astype(float)
        bars = axes.barh(rows.index + shift, seconds, height=0.38, color=colour, label=name)
        words = {"converged": "", "solved": "", TIME_LIMIT: "over "}
        statuses = rows[f"{who} status"]
        labels = [
            f"{words.get(status, 'failed after ')}{value:.3g} s"
            for value, status in zip(seconds, statuses, strict=True)
        ]
        axes.bar_label(bars, labels, padding=3, fontsize=9)
    axes.set_yticks(rows.index, rows["problem"] + "\nagainst " + rows["peer"])
    axes.set(xscale="log", xlabel="seconds")
    axes.margins(x=0.15)
    axes.invert_yaxis()
    axes.legend(frameon=False)
