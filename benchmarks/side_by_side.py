"""Side by side with skfolio and Riskfolio-Lib

ES at 0.95 with default settings on both sides, in one run; rbcp's time includes building `Scenarios`. A peer is stopped
once it has taken twice as long as the target asks, if that is over 30 s; its ratio is then a lower bound.
"""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import Mode, Row, best_time, contest, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import TIME_LIMIT
from rbcp.display.figures import COLOURS, style_axes

# The market, its assets and scenarios, the peers, and how many times faster than each rbcp aims to be.
CASES = [
    ("stocks", 20, 8312, ["skfolio"], 50),
    ("factor", 100, 5000, ["skfolio"], 300),
    ("hedged", 100, 5000, ["skfolio"], 200),
    ("hedged", 500, 5000, ["Riskfolio-Lib", "skfolio"], 60),
]


def run(mode: Mode) -> Iterator[Row]:
    with contest.Contest(limit=300) as race:
        for market, assets, count, peers, target in mode.pick(CASES[:2], CASES[:3], CASES):
            if mode.name == "tiny":
                assets, count = 5, 300
            task = Task(markets.returns(market, assets, count))
            own = race.own(task)
            seconds, _ = best_time(partial(contest.solve, task), repeats=mode.pick(1, 10, 20))
            for name in peers:
                limit = mode.limit(*[max(30, 2 * target * seconds)] * 3)
                peer = race.rival(name, task, limit=limit)
                if peer["status"] == "solved" and peer["seconds"] < 2 and mode.name != "tiny":
                    peer = min(peer, race.rival(name, task, limit=limit), key=lambda row: row["seconds"])
                timed = own["status"] == "converged" and peer["status"] in ("solved", TIME_LIMIT)
                ratio = peer["seconds"] / seconds if timed else None
                undecided = ratio is None or (ratio < target and peer["status"] == TIME_LIMIT)
                yield {
                    "problem": f"{market}, {assets} x {count:,}",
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


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    axes = style_axes(figure.subplots())
    for shift, who, name, colour in ((-0.2, "rbcp", "rbcp", COLOURS[0]), (0.2, "peer", "the peer", COLOURS[1])):
        seconds = rows[f"{who} seconds"].astype(float)
        bars = axes.barh(rows.index + shift, seconds, height=0.38, color=colour, label=name)
        stopped = rows[f"{who} status"] == TIME_LIMIT
        labels = [f"{'over ' * over}{value:.3g} s" for value, over in zip(seconds, stopped, strict=True)]
        axes.bar_label(bars, labels, padding=3, fontsize=9)
    axes.set_yticks(rows.index, rows["problem"] + "\nagainst " + rows["peer"])
    axes.set(xscale="log", xlabel="seconds")
    axes.margins(x=0.15)
    axes.invert_yaxis()
    axes.legend(frameon=False)
