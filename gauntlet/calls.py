"""A case as a call of rbcp."""

import atexit
import shutil
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import rbcp
from gauntlet.case import Factors, Groups


@cache
def scratch():
    folder = tempfile.mkdtemp(prefix="gauntlet-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def measure_of(spec):
    name, *args = spec
    if name == "sum":
        (a, first), (b, second) = args
        return a * measure_of(first) + b * measure_of(second)
    if name == "centred":
        return measure_of(args[0]).centred()
    return measure_of(args[0]).two_sided() if name == "two-sided" else getattr(rbcp, name)(*args)


def stored(case, matrix):
    """The matrix in the container that the case names."""
    if case.source == "fortran":
        return np.asfortranarray(matrix)
    if case.source == "frame":
        return pd.DataFrame(matrix, pd.date_range("1950", periods=len(matrix)), case.names)
    if case.source in (None, "array"):
        return matrix
    frame, rows = pd.DataFrame(matrix, columns=case.names), len(matrix) // 3 + 1
    if case.source == "arrow":
        return import_module("pyarrow").Table.from_pandas(frame)
    if case.source == "dask":
        return import_module("dask.array").from_array(matrix, chunks=(rows, case.d))
    if case.source == "zarr":
        return import_module("zarr").array(matrix, chunks=(rows, case.d))
    path = Path(tempfile.mkdtemp(dir=scratch())) / f"market.{case.source}"
    if case.source == "npy":
        np.save(path, matrix)
        return np.load(path, mmap_mode="r")
    frame.to_parquet(path, row_group_size=rows)
    return import_module("pyarrow.dataset").dataset(path)


def market_of(case):
    names = case.names if case.source not in (None, "frame", "arrow", "parquet") else None
    if case.moments:
        names = case.names if case.source else None
        return rbcp.Moments(covariance=case.covariance, mean=-case.mean, dof=case.dof, names=names)
    n, p = len(case.losses) - case.stresses, case.probabilities
    p = None if p is None or (case.stresses and np.ptp(p[:n]) == 0) else p[:n] / p[:n].sum()
    as_returns = case.prices is not None or (case.source and case.seed % 2)
    matrix = -case.losses if as_returns else case.losses
    if case.prices is not None:
        data = {"prices": stored(case, case.prices)}
    else:
        data = {"returns" if as_returns else "losses": stored(case, matrix[:n])}
    market = rbcp.Scenarios(**data, probabilities=p, names=names)
    if not case.stresses:
        return market
    stresses = {f"stress {k}": by_name(case, row) for k, row in enumerate(matrix[n:])}
    return market.with_stress(stresses, probability=case.p[-1])


def by_name(case, values):
    """Without the zeros, and not in the market's order."""
    return {name: float(value) for name, value in zip(case.names[::-1], values[::-1], strict=True) if value}


def constraint_of(case, name, *args):
    names = case.names
    match name, *args:
        case "turnover", centre, cap:
            return rbcp.PyomoConstraints(
                lambda w: sum(abs(w[i] - c) for i, c in zip(names, centre, strict=True)) <= cap
            )
        case "squares", cap:
            return rbcp.PyomoConstraints(lambda w: sum(w[i] ** 2 for i in w) <= cap)
        case "MaxRisk", spec, cap:
            return rbcp.MaxRisk(measure_of(spec), cap)
        case "GroupBounds", group, lower, upper:
            return rbcp.GroupBounds([names[i] for i in group], lower, upper)
        case "MaxTurnover", holdings, outside, cap:
            return rbcp.MaxTurnover(by_name(case, holdings) | outside if outside else holdings, cap)
    return getattr(rbcp, name)(*args)


def groups_of(case):
    members = [np.flatnonzero(case.sharing.member_of == k) for k in range(len(case.sharing.budgets))]
    return {f"g{k}": [case.names[i] for i in assets] for k, assets in enumerate(members)}


def loadings_of(case):
    return pd.DataFrame(case.sharing.loadings, case.names, [f"f{k}" for k in range(len(case.sharing.budgets))])[::-1]


def budgets_of(case):
    if isinstance(case.sharing, Groups):
        groups, within = groups_of(case), case.sharing.within
        if isinstance(within, str):
            groups["g0"] += ["delisted"] * (case.seed % 3 == 0)
        else:
            within = dict(zip(case.names, within, strict=True))
        return rbcp.GroupBudgets(dict(zip(groups, case.sharing.budgets, strict=True)), groups, within=within)
    if isinstance(case.sharing, Factors):
        loadings = loadings_of(case)
        budgets = dict(zip(loadings.columns, case.sharing.budgets, strict=True))
        return rbcp.FactorBudgets(budgets, loadings, assets=case.sharing.assets)
    return case.budgets


def call(case, time_limit, **settings):
    market, options = market_of(case), case.options | settings
    if case.task == "decompose":
        return rbcp.decompose(market, options["weights"], measure_of(case.measure))
    if case.task == "inverse_risk":
        return rbcp.portfolios.inverse_risk(market, measure_of(case.measure))
    stated = case.constraints[: len(case.constraints) - case.own]
    options["constraints"] = [constraint_of(case, *constraint) for constraint in stated]
    if case.task == "solve":
        if options.get("method") == "sgd":
            variant = ("projected", "lagrangian", "multiplicative")[case.seed % 3]
            options["method"] = rbcp.SGD(variant=variant, steps=300, seed=case.seed)
        if options.get("method") == "printed":
            options["method"] = rbcp.SGD(variant="printed", steps=2000, step_sizes=0.1, seed=case.seed)
        options |= {"signs": case.signs if case.signs.any() else "free", "time_limit": time_limit}
        spelt = case.source and case.seed % 3 == 0 and case.measure[0] == "ExpectedShortfall"
        measure = f"es:{case.measure[1]}" if spelt else measure_of(case.measure)
        return rbcp.solve(market, measure, budgets_of(case), **options)
    if case.task == "risk_budgeted_mean_variance":
        options["budgets"] = budgets_of(case)
    if case.task in ("minimum_risk", "generalised_mean"):
        options["measure"] = measure_of(case.measure)
    return getattr(rbcp.portfolios, case.task)(market, **options)


def weights_without_a_limit(case, time_limit):
    try:
        return call(case, time_limit, **{"max_iterations": None} if case.task == "solve" else {}).weights.to_numpy()
    except rbcp.Error:
        return None


def save_and_verify(case, result):
    path = scratch() / "result.json"
    rbcp.save_result(result, path)
    loaded = rbcp.load_result(path)
    return loaded, rbcp.verify(loaded, market_of(case))
