"""A cluster against one process

`factor` on 100 assets, to the default gap. The workers are local processes of one thread each, and already hold the
scenarios, which they drew. A pass is one look at every block. "To the client" is all that it gathered; "on the wire" is
all traffic on the loopback interface, where the scheduler relays each byte and adds messages of its own.
"""

import pickle
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest import mock

import numpy as np
import psutil

import rbcp
from benchmarks.harness import Mode, Row, best_time, contest
from rbcp.data.stores.cluster import connect
from rbcp.markets import benchmark

MEASURES = {"ES": rbcp.ExpectedShortfall(), "EVaR": rbcp.EVaR(), "sqrt": rbcp.PowerDistortion()}


def _loopback_bytes() -> int:
    return sum(nic.bytes_sent for name, nic in psutil.net_io_counters(pernic=True).items() if name in ("lo", "lo0"))


def _received(since: float, dask_worker: Any) -> int:
    return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log if transfer["start"] > since)


def _solve(market: rbcp.Scenarios, measure: rbcp.RiskMeasure) -> rbcp.Result:
    """On new ``Scenarios``, so that no solve inherits the sample that an earlier one took."""
    return rbcp.solve(rbcp.Scenarios(returns=market._matrix.store), measure)


def _on_cluster(client: Any, market: rbcp.Scenarios, measure: rbcp.RiskMeasure) -> tuple[float, rbcp.Result, Row]:
    store, gather, gathered = market._matrix.store, client.gather, []

    def counted(*args: Any, **kwargs: Any) -> Any:
        value = gather(*args, **kwargs)
        gathered.append(len(pickle.dumps(value)))
        return value

    began, before = time.time(), _loopback_bytes()
    with mock.patch.object(client, "gather", counted), mock.patch.object(store, "_apply", wraps=store._apply) as calls:
        seconds, result = best_time(partial(_solve, market, measure), repeats=1)
    wire, passes = _loopback_bytes() - before, sum(call.args[2] is not None for call in calls.call_args_list)
    traffic: Row = {"passes": passes, "round trips": len(gathered), "MB to the client": sum(gathered) / 1e6}
    between = sum(client.run(_received, began).values())
    traffic |= {"a pass": sum(gathered) / 1e6 / passes, "between workers": between / 1e6, "on the wire": wire / 1e6}
    return seconds, result, traffic


def run(mode: Mode) -> Iterator[Row]:
    contest.rehearse()
    model, count = benchmark("factor", mode.pick(3, 100, 100)), mode.pick(2000, 200_000, 2_000_000)
    measures = dict(list(MEASURES.items())[: mode.pick(1, 2, 3)])
    market, expected = model.sample(count, seed=1), {}

    def row(where: str, name: str, seconds: float, result: rbcp.Result) -> Row:
        difference = float(np.abs(result.weights / expected.setdefault(name, result.weights) - 1).max())
        size = {"scenarios": count, "matrix MB": 8e-6 * count * len(model.names)}
        return {"measure": name, "where": where, **size, "seconds": seconds, "weights differ by": difference}

    for name, measure in measures.items():
        yield row("in memory", name, *best_time(partial(_solve, market, measure), mode.pick(1, 2, 2)))
    for workers in mode.pick([1], [1, 2], [1, 2]):
        where = f"{workers} worker{'s' * (workers > 1)}"
        if find_spec("distributed") is None:
            yield {"where": f"{where}: not installed"}
            continue
        with connect(workers=workers) as client:
            market = rbcp.sample_on_cluster(model, count, seed=1)
            rbcp.decompose(market, np.ones(len(model.names)))  # The workers draw their blocks, and import rbcp.
            for name, measure in measures.items():
                seconds, result, traffic = _on_cluster(client, market, measure)
                yield row(where, name, seconds, result) | traffic
