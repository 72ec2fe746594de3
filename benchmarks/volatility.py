"""Volatility parity against riskparityportfolio

rbcp's time includes building `Moments`, which proves the covariance positive semidefinite; the peer checks nothing.
Its two compiled coordinate methods are called without their Python wrapper, and asked for shares within 1e-9, as
rbcp's default gives, in at most 1,000 sweeps. The error is the largest relative miss of a risk share, computed here.
"""

import importlib.machinery
import importlib.util
from collections.abc import Iterator
from functools import partial
from types import ModuleType

import numpy as np
import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time

_SHARE_ERROR = 1e-9


def _peer() -> ModuleType | None:
    """The compiled module alone: the package around it imports JAX, which it does not install."""
    package = importlib.util.find_spec("riskparityportfolio")
    spec = package and importlib.machinery.PathFinder.find_spec("vanilla", package.submodule_search_locations)
    if spec is None:
        return None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _error(covariance: np.ndarray, weights: np.ndarray) -> float:
    contributions = weights * (covariance @ weights)
    return float(np.abs(len(weights) * contributions / contributions.sum() - 1).max())


def run(mode: Mode) -> Iterator[Row]:
    peer, repeats = _peer(), mode.pick(2, 20, 40)
    for assets in mode.pick((20,), (1000,), (20, 100, 1000)):
        for name in ("paper", "factor", "hedged"):
            # In the memory order that the peer reads fastest.
            covariance = np.array(rbcp.markets.benchmark(name, assets, "gaussian").moments.covariance, order="F")
            building, market = best_time(partial(rbcp.Moments, covariance=covariance), min(repeats, 10))
            ours, result = best_time(partial(rbcp.solve, market), repeats, enough=10)
            case = {"market": name, "assets": assets}
            error = _error(covariance, result.weights.to_numpy())
            yield case | {"solver": "rbcp", "seconds": ours + building, "error": error, "of which Moments": building}
            if peer is None:
                yield case | {"solver": "riskparityportfolio: not installed"}
                continue
            for method in ("spinu", "choi"):
                call = partial(
                    peer.design, covariance, np.full(assets, 1 / assets), _SHARE_ERROR / assets, 1000, method
                )
                seconds, weights = best_time(call, repeats, enough=0.5)
                yield case | {
                    "solver": f"riskparityportfolio, {method}",
                    "seconds": seconds,
                    "error": _error(covariance, weights),
                    "times rbcp's": seconds / (ours + building),
                }


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    """Seconds, of the peer for its faster method among those that came within 1e-6."""
    keys, own = ["market", "assets"], rows["solver"] == "rbcp"
    peer = rows[~own & (rows["error"] <= 1e-6)].groupby(keys)["seconds"].min()
    table = rows[own].set_index(keys).filter(["seconds", "of which Moments"]).rename(columns={"seconds": "rbcp"})
    return table.assign(riskparityportfolio=peer).reset_index().query("market != 'paper'")
