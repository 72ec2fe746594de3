"""Threads and repeatability

The same problem on one thread and on all, to a gap of 1e-6. The scenarios are drawn again from their seed each time,
outside the timing, so equal weights show that neither the draw nor the solve depends on the threads.
"""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rbcp
from benchmarks.harness import Mode, Row, best_time, contest
from rbcp.markets import benchmark


def run(mode: Mode) -> Iterator[Row]:
    contest.rehearse()
    assets, count = mode.pick((4, 3000), (50, 100_000), (100, 500_000))
    model, most = benchmark("factor", assets), max(os.cpu_count() or 1, 2)
    measures = {"ES": rbcp.ExpectedShortfall(), "EVaR": rbcp.EVaR(), "sqrt": rbcp.PowerDistortion()}
    runs = {}
    for threads in (1, most):
        with threadpool_limits(threads):
            market = model.sample(count, seed=1)
            for name, measure in measures.items():
                runs[name, threads] = best_time(partial(rbcp.solve, market, measure, tol=1e-6), mode.pick(1, 2, 3))
    for name in measures:
        (alone, first), (together, second) = runs[name, 1], runs[name, most]
        yield {
            "problem": f"factor, {assets} x {count:,}, {name}",
            "seconds on one thread": alone,
            f"on {most}": together,
            "speed-up": alone / together,
            "largest difference in a weight": float(np.abs(first.weights - second.weights).max()),
        }
