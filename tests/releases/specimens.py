"""The objects that a release pickles: one for each class, store and recipe for scenario weights.

Only ``record.py`` runs this. To reach the paths of large samples with small ones it touches a few internal names,
which it finds wherever they are. If one is renamed, rename it here: what is recorded already does not change.
"""

import importlib
import pkgutil
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import dask.array
import numpy as np
import pandas as pd
import polars
import pyarrow
import pyarrow.dataset
import zarr

import rbcp
from rbcp.estimator import RiskBudgeting
from tests.releases import user_code, uses


def _holders(name):
    names = [found.name for found in pkgutil.walk_packages(rbcp.__path__, "rbcp.") if found.name != "rbcp.__main__"]
    holders = [module for module in map(importlib.import_module, names) if name in vars(module)]
    assert holders, f"No module of rbcp has {name}."
    return holders


@contextmanager
def _lowered(**thresholds):
    with ExitStack() as stack:
        for name, value in thresholds.items():
            for module in _holders(name):
                stack.enter_context(mock.patch.object(module, name, value))
        yield


def _raised(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except rbcp.Error as error:
        # Once Dask is imported an error pickles with its causes, and with tracebacks, which name local files.
        cause = error
        while cause is not None:
            cause = cause.with_traceback(None).__context__
        return error
    raise AssertionError(f"{function.__name__} did not raise.")


def _interrupt(iteration):
    if iteration.iteration == 3:
        raise KeyboardInterrupt


def measures():
    plain = [getattr(rbcp, name) for name in rbcp.__all__ if name not in ("RiskMeasure", "Distortion", "MeanStd")]
    found = {cls.__name__: cls() for cls in plain if isinstance(cls, type) and issubclass(cls, rbcp.RiskMeasure)}
    return found | {
        "Distortion": rbcp.Distortion(np.sqrt),
        "MeanStd": rbcp.MeanStd(2.0),
        "Entropic": rbcp.Entropic(50.0),
        "sum": 0.5 * rbcp.ExpectedShortfall(0.9) + 0.5 * rbcp.EVaR(0.9),
        "centred": rbcp.ExpectedShortfall(0.9).centred(),
        "own": user_code.WorstTen(),
    }


def constraints():
    """Each of them binds."""
    free = rbcp.solve(market := rbcp.Scenarios(returns=uses.returns())).weights
    means, volatility = market.expected_returns, rbcp.decompose(market, free, rbcp.Volatility()).risk
    return {
        "WeightBounds": rbcp.WeightBounds(0.1, {"A": 0.4}),
        "GroupBounds": rbcp.GroupBounds(["B", "C"], lower=0.6, name="risky"),
        "LinearBounds": rbcp.LinearBounds({"A": 1.0, "B": -1.0}, upper=0.05),
        "MinReturn": rbcp.MinReturn(float(0.8 * free @ means + 0.2 * means.max())),
        "MaxRisk": rbcp.MaxRisk(rbcp.Volatility(), 0.97 * volatility),
        "PyomoConstraints": rbcp.PyomoConstraints(user_code.spread_out),
    }


def markets():
    frame = uses.returns()
    values, table = frame.to_numpy(), pyarrow.Table.from_pandas(frame, preserve_index=False)
    chances = np.linspace(1, 2, len(frame)) / (1.5 * len(frame))
    open_streamed = _holders("open_streamed")[0].open_streamed
    npy, selected = open_streamed("samples/sample.npy"), open_streamed("samples/sample.npy", ["0", "2"])
    npy.path = selected.source.path = Path("samples/sample.npy")  # It was made absolute.
    returns = {
        "frame": frame,
        "float32": values.astype(np.float32),
        "nullable": frame.astype("Float64"),
        "polars": polars.from_arrow(table),
        "arrow": pyarrow.concat_tables([table[:50], table[50:]]),
        "npy": npy,
        "selection": selected,
        "parquet": pyarrow.dataset.dataset("samples/sample.parquet", filesystem=pyarrow.fs.LocalFileSystem()),
        "zarr": zarr.open_array("samples/sample.zarr", mode="r"),
        "dask": dask.array.from_array(values, chunks=(80, 3)),
    }
    return {name: rbcp.Scenarios(returns=data) for name, data in returns.items()} | {
        "losses": rbcp.Scenarios(losses=-values, names=[10, 20, 30]),
        "prices": rbcp.Scenarios(prices=(1 + frame).cumprod()),
        "probabilities": rbcp.Scenarios(returns=frame, probabilities=chances),
        "dask-probabilities": rbcp.Scenarios(returns=returns["dask"], probabilities=dask.array.from_array(chances)),
        "cluster": rbcp.sample_on_cluster(rbcp.markets.benchmark("factor", 3), 200),
    }


def results():
    """Each with the market that it was certified on."""

    def solved(market, *arguments, **keywords):
        return rbcp.solve(market, *arguments, **keywords), market

    def small():
        return rbcp.Scenarios(returns=uses.returns())

    def large():
        return rbcp.Scenarios(returns=model.sample(1500).to_frame().round(4))

    model, es, evar = rbcp.markets.benchmark("factor", 3), rbcp.ExpectedShortfall(0.9), rbcp.EVaR(0.9)
    found = {f"store-{name}": solved(market, es) for name, market in markets().items()}
    found |= {f"limit-{name}": solved(small(), constraints=[limit]) for name, limit in constraints().items()}
    for name in ("EVaR", "WorstCase", "Distortion", "Expectile", "Entropic", "MaxDrawdown", "MeanStd", "sum", "own"):
        found[f"measure-{name}"] = solved(small(), measures()[name])
    found |= {f"solver-{name}": solved(small(), es, solver=name, tol=1e-7) for name in ("dual", "highs", "ipopt")}
    found |= {
        "kelley": solved(small(), es, method="kelley", tol=1e-6),
        "rockafellar-uryasev-es": solved(small(), es, method="rockafellar-uryasev", tol=1e-6),
        "rockafellar-uryasev-evar": solved(small(), evar, method="rockafellar-uryasev", tol=1e-6),
        "closed-form-limited": solved(small(), rbcp.Volatility(), constraints=[rbcp.WeightBounds(upper=0.4)]),
        "signs-and-budgets": solved(small(), es, [3, 2, 1], signs={"C": -1}),
        "evar-probabilities": solved(markets()["probabilities"], evar),
        "sgd-scenarios": solved(small(), es, method=rbcp.SGD(steps=100)),
    }
    found |= {f"moments-{name}": solved(uses.moments(), method=name) for name in ("newton", "fixed-point", "root")}
    found["moments-kelley"] = solved(uses.moments(), es, method="kelley", tol=1e-6)
    fresh = rbcp.solve(model, es, method=rbcp.SGD(steps=100, fresh_size=300))
    found["sgd-model"] = fresh, fresh._market
    with _lowered(BLOCK_ENTRIES=600):
        found["band"] = solved(large(), rbcp.ExpectedShortfall(0.75))  # Its band has both of its edges.
        found["evar-blocks"] = solved(large(), evar)
    with _lowered(WORST=64):
        found["ranked"] = solved(large(), rbcp.PowerDistortion())
    return found


def everything():
    """The objects by name, and the returns behind those results that have scenario weights."""
    frame, models, portfolios = uses.returns(), rbcp.markets, rbcp.portfolios
    market, solved, used = rbcp.Scenarios(returns=frame), results(), markets()
    for each in used.values():
        rbcp.solve(each)
        rbcp.solve(each, rbcp.Volatility())
    rbcp.solve(used_moments := uses.moments(), method="kelley", tol=1e-6)
    result, cap = rbcp.solve(market), rbcp.WeightBounds(upper=0.45)
    strategies = ["risk-budgeting", "ew", "sdrp", user_code.first_asset]
    gaining = frame.assign(A=frame["A"].where(frame.index < "2020-02", 0.001))
    backtest = rbcp.backtest(strategies, returns=frame, window=60, costs=0.001, constraints=[cap], workers=1)
    path = portfolios.risk_budgeting_path(market, points=3, constraints=[rbcp.WeightBounds(upper=0.8)])
    groups = {
        "result": {name: result for name, (result, _) in solved.items()},
        "measure": measures(),
        "constraint": constraints(),
        "market": markets()
        | {
            "moments": uses.moments(),
            "student-moments": rbcp.Moments(covariance=frame.cov(), dof=5).scaled(5),
            "fresh-sample": solved["sgd-model"][1],
        },
        "used-market": used | {"moments": used_moments, "band": solved["band"][1]},
        "model": {
            "gaussian": models.Gaussian(shrinkage="ledoit-wolf").fit(frame),
            "given-gaussian": models.Gaussian(covariance=frame.cov()),
            "student-t": models.StudentT().fit(frame),
            "historical": models.Historical().fit(frame),
            "block-bootstrap": models.BlockBootstrap(5).fit(frame),
            "dcc-garch": models.DccGarch().fit(frame),
            "dcc-gjr-garch": models.DccGarch("gjr").fit(frame),
            "benchmark": models.benchmark("hedged", 4),
        },
        "method": {"sgd": rbcp.SGD(steps=200, seed=1), "fixed-point": rbcp.FixedPoint(0.4)},
        "estimator": {
            "default": RiskBudgeting().fit(frame),
            "limited": RiskBudgeting(rbcp.EVaR(0.9), {"A": 2, "B": 1, "C": 1}, constraints=[cap]).fit(frame),
            "fixed-point": RiskBudgeting(rbcp.Volatility(), method=rbcp.FixedPoint()).fit(frame),
        },
        "error": {
            "not-converged": _raised(rbcp.solve, market, method="kelley", max_iterations=3),
            "interrupted": _raised(rbcp.solve, market, method="kelley", on_iteration=_interrupt),
            "no-solution": _raised(rbcp.solve, rbcp.Scenarios(returns=frame.assign(A=frame["A"].abs() + 0.01))),
            "no-shares": _raised(rbcp.solve, rbcp.Scenarios(returns=frame + 0.003), rbcp.Entropic(1.0)),
            "infeasible": _raised(rbcp.solve, market, constraints=[rbcp.WeightBounds(upper=0.2)]),
            "input": _raised(rbcp.ExpectedShortfall, 2.0),
            "fit": _raised(models.DccGarch().fit, frame[:20]),
            "missing-extra": _raised(_holders("require")[0].require, "absent", "absent", "This"),
            "warning": rbcp.DataWarning("The risk rests on very few scenarios."),
        },
        "other": {
            "decomposition": rbcp.decompose(market, [0.5, 0.3, 0.2]),
            "minimum-risk": portfolios.minimum_risk(market, constraints=[cap]),
            "minimum-variance": portfolios.minimum_variance(uses.moments()),
            "generalised-mean": portfolios.generalised_mean(market, order=-1, bound=0.3),
            "budgeted-mean-variance": portfolios.risk_budgeted_mean_variance(uses.moments(), max_volatility=0.008),
            "comparison": portfolios.compare(market, {"parity": result, "equal": portfolios.equal_weights(market)}),
            "path": path,
            "standard-errors": rbcp.standard_errors(market, rbcp.Volatility()),
            "bootstrap-errors": rbcp.standard_errors(market, rbcp.Volatility(), resamples=20, dependent=True),
            "saved-result": rbcp.load_result("saved/constrained.json"),
            "verification": rbcp.verify(result, market),
            "backtest": backtest,
            "failing-backtest": rbcp.backtest(["risk-budgeting", "ew"], returns=gaining, window=60, workers=1),
            "iteration": result.history[-1],
            "status": result.status,
        },
    }
    objects = {f"{group}/{name}": thing for group, members in groups.items() for name, thing in members.items()}
    behind = {f"result/{name}": data for name, (_, data) in solved.items() if isinstance(data, rbcp.Scenarios)}
    behind |= dict.fromkeys(["estimator/default", "estimator/limited", "error/not-converged"], market)
    behind |= {"error/interrupted": market, "other/path": market}
    return objects, behind


def simulated_returns():
    covariance = 1e-4 * np.array([[0.4, 0.2, 0.2], [0.2, 1.0, 0.5], [0.2, 0.5, 2.2]])
    model = rbcp.markets.StudentT(6, covariance=covariance, mean=[1e-4, 3e-4, 5e-4], names=["A", "B", "C"])
    return model.sample(160).to_frame().round(5).set_axis(pd.bdate_range("2020-01-01", periods=160, name="date"))
