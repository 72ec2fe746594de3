"""What a user does with a release's files and objects. The release's answers are recorded, and compared later.

A figure may be added, as only recorded ones are compared, but none may change its meaning. Those whose names start
with ``solved`` come from a new solve. All paths are relative to a copy of the release's folder.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

import rbcp
from rbcp.estimator import RiskBudgeting
from tests.releases.surface import command

CONSTRAINTS = ("WeightBounds", "GroupBounds", "LinearBounds", "MinReturn", "MaxRisk", "PyomoConstraints")


def returns():
    return pd.read_csv("returns.csv", index_col=0, parse_dates=True)


def moments():
    return rbcp.Moments(covariance=returns().cov(), mean=returns().mean())


def unpack(path):
    with tarfile.open(path) as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def run(*arguments):
    """What a command that must succeed prints as JSON."""
    code, output, messages = command(*arguments, "--format", "json", "--quiet")
    assert code == 0, messages
    return json.loads(output)


def flatten(document, prefix=""):
    """Every leaf of a JSON document by its path."""
    if not isinstance(document, dict):
        return {prefix[1:]: document}
    return {path: leaf for key, value in document.items() for path, leaf in flatten(value, f"{prefix}/{key}").items()}


def figures(thing):
    """Put an object to use, and give what came out as lists, numbers and text."""
    assert repr(thing)
    assert str(thing)
    if hasattr(thing, "_repr_html_"):
        assert thing._repr_html_()
    return {name: np.asarray(value).tolist() for name, value in _figures(thing).items()}


def _solved(market=None, *arguments, **keywords):
    result = rbcp.solve(rbcp.Scenarios(returns=returns()) if market is None else market, *arguments, **keywords)
    return {"estimated weights" if result.status == "estimate" else "solved weights": result.weights}


def _read(thing, *names):
    return {name: getattr(thing, name) for name in names}


def _figures(thing):
    if isinstance(thing, tuple(getattr(rbcp, name) for name in CONSTRAINTS)):
        return _solved(constraints=[thing])
    match thing:
        case rbcp.Result():
            return _result(thing)
        case rbcp.portfolios.Optimum():
            return _read(thing, "weights", "shares", "risk", "gap", "iterations")
        case rbcp.Decomposition():
            return _read(thing, "weights", "shares", "risk")
        case rbcp.portfolios.Comparison():
            return _read(thing, "weights", "shares")
        case rbcp.portfolios.BudgetingPath():
            line, frontier = thing.interpolation["risk"], thing.frontier["risk"]
            return _read(thing, "weights", "floors") | {"interpolation": line, "solved frontier": frontier}
        case rbcp.StandardErrors():
            known = _read(thing, "weights", "covariance", "method", "observations", "block")
            return known | {"intervals": thing.intervals(), "needed": thing.scenarios_needed(0.01)}
        case rbcp.Verification():
            return _read(thing, "verified", "gap") | {"checks": len(thing.to_frame())}
        case rbcp.Backtest():
            return _backtest(thing)
        case rbcp.Scenarios():
            return _read(thing, "names", "shape", "expected_returns") | _solved(thing)
        case rbcp.Moments():
            return _read(thing, "names", "covariance", "expected_returns") | _solved(thing, rbcp.ExpectedShortfall())
        case rbcp.markets.Model():
            return {"names": thing.names, "sample": thing.sample(2, horizon=2, seed=1).to_frame()}
        case rbcp.ValueAtRisk():
            return _solved(moments(), thing)
        case rbcp.RiskMeasure():
            return {"risk": thing.risk(-returns()["A"].to_numpy())} | _solved(None, thing)
        case rbcp.FixedPoint():
            return _solved(moments(), method=thing)
        case rbcp.SGD():
            return _solved(method=thing)
        case RiskBudgeting():
            fitted = {"predicted": thing.predict(returns()[:3]), "score": thing.score(returns())}
            again = RiskBudgeting(**thing.get_params(deep=False)).fit(returns())
            return _result(thing.result_) | fitted | {"solved weights": again.weights_}
        case rbcp.NotConvergedError():
            return _result(thing.result) | {"message": str(thing)}
        case rbcp.NoSolutionError():
            return {"message": str(thing), "portfolio": thing.portfolio}
        case rbcp.InfeasibleError():
            return {"message": str(thing), "conflict": thing.conflict}
        case Exception() | rbcp.Status():
            return {"message": str(thing)}
        case tuple():
            return thing._asdict()
    raise TypeError(f"No use is known for {type(thing).__name__}.")


def _result(result):
    found = _read(result, "weights", "marginal", "shares", "budgets", "risk", "lower_bound", "iterations", "method")
    found |= {"status": str(result.status), "binding": list(result.multipliers)}
    if result.model is not None:
        found["rows of the model"] = result.model.nconstraints()
    # Saving reads the market and the constraints that the result holds. It refuses those written in Python.
    try:
        rbcp.save_result(result, "again.json")
    except rbcp.InputError:
        return found
    digest = rbcp.load_result("again.json").digest
    Path("again.json").unlink()
    return found | {"digest": digest}


def _backtest(record):
    first = record.returns.columns[0]
    found = {"wealth": record.wealth.iloc[-1], "failures": len(record.failures), "turnover": record.turnover.sum()}
    tables = {
        "statistics": record.statistics(),
        "holding": record.holding_periods(1),
        "test": record.sharpe_test(first, resamples=99),
    }
    for title, table in tables.items():
        found |= {f"{title}: {name}": column for name, column in table.select_dtypes("number").items()}
    return found
