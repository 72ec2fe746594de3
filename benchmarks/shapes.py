"""Every shape and kind of market, against plain cuts

Seconds for the default method and for `method="kelley"`, both to a gap of 1e-9. Kelley's method is stopped once it has
taken twice as long, so a ratio of 0.5 or less says only that it is at least that much slower.
"""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from benchmarks.harness import Mode, Row, best_time, contest, markets
from benchmarks.harness.evaluator import Task

# The market, its assets and its scenarios.
SHAPES = [
    ("factor", 100, 2520),
    ("factor", 500, 2520),
    ("factor", 3000, 756),
    ("factor", 30_000, 300),
    ("factor", 2000, 20_000),
    ("factor", 500, 100_000),
    ("hedged", 300, 2520),
    ("hedged", 500, 20_000),
    ("credit", 200, 50_000),
    ("options", 200, 20_000),
    ("catastrophe", 200, 100_000),
]
MEASURES = ("ES", "EVaR", "sqrt")


def run(mode: Mode) -> Iterator[Row]:
    contest.rehearse()
    for market, assets, count in mode.pick(SHAPES[-3:], SHAPES, SHAPES):
        size = mode.pick((4, 1000), (assets // 4, max(count // 4, 300)), (assets, count))
        returns = markets.returns(market, *size)
        for measure in MEASURES:
            solve, repeats = partial(contest.solve, Task(returns, measure)), mode.pick(1, 2, 3)
            seconds, result = best_time(partial(solve, time_limit=60), repeats, enough=0.8)
            plain, theirs = best_time(partial(solve, method="kelley", time_limit=2 * seconds), repeats, enough=0.8)
            yield {
                "problem": f"{market}, {size[0]:,} x {size[1]:,}",
                "measure": measure,
                "status": str(result.status),
                "gap": result.gap,
                "seconds": seconds,
                "kelley status": str(theirs.status),
                "kelley seconds": plain,
                "times kelley's": seconds / plain,
            }


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    seconds = rows.pivot_table("seconds", "problem", "measure", sort=False)
    finished = rows[rows["kelley status"] == "converged"].groupby("problem")["times kelley's"].max()
    return seconds.assign(**{"at worst, times Kelley's where that finished": finished})
