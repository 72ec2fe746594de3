"""Times solves with whichever rbcp is on the path. It uses public names alone, so that any release can run it."""

import json
import sys
import time
import warnings

import numpy as np

import rbcp


def timed(returns: np.ndarray, measure: str, band: float | None, limit: float) -> dict[str, float | str]:
    """The least time of the solves that fit into a second, and how the last one ended."""
    stated, assets, times = eval(measure, {name: getattr(rbcp, name) for name in rbcp.__all__}), returns.shape[1], []
    constraints = [] if band is None else [rbcp.WeightBounds((1 - band) / assets, (1 + band) / assets)]
    rbcp.solve(rbcp.Scenarios(returns=np.random.default_rng(0).normal(size=(400, 3)) - 0.1), stated)
    while sum(times) < 1 and len(times) < 7:
        began = time.perf_counter()
        try:
            market = rbcp.Scenarios(returns=returns)
            status = str(rbcp.solve(market, stated, constraints=constraints, time_limit=limit).status)
        except (rbcp.NotConvergedError, rbcp.NoSolutionError) as error:
            status = type(error).__name__
        times.append(time.perf_counter() - began)
    return {"status": status, "seconds": min(times)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    request = json.loads(sys.argv[1])
    values = np.load(request["file"])
    print(json.dumps([timed(values, measure, request["band"], request["limit"]) for measure in request["measures"]]))
