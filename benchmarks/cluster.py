"""A cluster against one process

`factor` on 100 assets, to the default gap, at the best of three runs. The workers are local processes of one thread
each, and already hold the scenarios, which they drew. A pass is one look at every block, and a round trip is one
exchange with the workers, whether it reads the matrix or not.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest import mock

import numpy as np

import rbcp
from benchmarks.harness import Mode, Row, best_time, contest
from rbcp.data.scenarios import loss_matrix
from rbcp.data.stores.cluster import connect
from rbcp.markets import benchmark

MEASURES = {"ES": rbcp.ExpectedShortfall(), "EVaR": rbcp.EVaR(), "sqrt": rbcp.PowerDistortion()}


@contextmanager
def counting_passes() -> Iterator[list[str]]:
    """The kernels that went through every chunk of a matrix on a cluster."""
    from rbcp.data.stores.shares import SharedPasses

    kernels, start = [], SharedPasses._start

    def counted(passes: Any, task: Any, shares: Any, matrix: bool, *args: Any, **kwargs: Any) -> Any:
        if matrix and task.kernel.__name__ != "_select":
            kernels.append(task.kernel.__name__)
        return start(passes, task, shares, matrix, *args, **kwargs)

    with mock.patch.object(SharedPasses, "_start", counted):
        yield kernels


def _solve(market: rbcp.Scenarios, measure: rbcp.RiskMeasure) -> rbcp.Result:
    """On new ``Scenarios``, so that no solve inherits the sample that an earlier one took."""
    return rbcp.solve(rbcp.Scenarios(returns=loss_matrix(market).store), measure)


def _traffic(client: Any, market: rbcp.Scenarios, measure: rbcp.RiskMeasure) -> Row:
    """From a run of its own, as counting bytes takes time."""
    gather, gathered = client.gather, []

    def counted(*args: Any, **kwargs: Any) -> Any:
        value = gather(*args, **kwargs)
        gathered.append(len(pickle.dumps(value)))
        return value

    with mock.patch.object(client, "gather", counted), counting_passes() as passes:
        _solve(market, measure)
    return {"passes": len(passes), "round trips": len(gathered), "MB to the client": sum(gathered) / 1e6}


def run(mode: Mode) -> Iterator[Row]:
    contest.rehearse()
    model, count = benchmark("factor", mode.pick(3, 100, 100)), mode.pick(2000, 400_000, 4_000_000)
    measures = dict(list(MEASURES.items())[: mode.pick(1, 2, 3)])
    in_memory: dict[str, tuple[float, Any]] = {}

    def row(where: str, name: str, market: rbcp.Scenarios) -> Row:
        seconds, result = best_time(partial(_solve, market, measures[name]), mode.pick(1, 3, 3), enough=8)
        least, weights = in_memory.setdefault(name, (seconds, result.weights))
        found: Row = {"measure": name, "where": where, "scenarios": count, "seconds": seconds}
        return found | {
            "times in memory": seconds / least,
            "weights differ by": np.abs(result.weights / weights - 1).max(),
        }

    market = model.sample(count, seed=1)
    for name in measures:
        yield row("in memory", name, market)
    del market
    if find_spec("distributed") is None:
        yield {"where": "Dask is not installed"}
        return
    workers = mode.pick(1, 2, 2)
    with connect(workers=workers) as client:
        market = rbcp.sample_on_cluster(model, count, seed=1)
        for name, measure in measures.items():
            traffic = _traffic(client, market, measure)
            yield row(f"{workers} worker{'s' * (workers > 1)}", name, market) | traffic
