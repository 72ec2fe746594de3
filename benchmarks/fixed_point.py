"""The fixed-point method

Fassino and Uberti's Tables 1 and 2, with SciPy's optimisers at their defaults in place of MATLAB's. OP1 minimises the
squared errors of the contributions and OP2 the volatility under the log-budget constraint, both by SLSQP; NLS gives the
equations to `least_squares`. All three have exact derivatives. Budgets and starts are uniform on the simplex.
Covariances take turns: one factor, Wishart with 2N degrees of freedom, and with N, which is nearly singular. The error
is the distance between shares and budgets. Seconds and errors are means. `stalled` counts the trials in which SciPy
reported failure, or the fixed point was finished by Newton's method.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import rbcp
from benchmarks.harness import Mode, Row, best_time

RATES = (0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
Trial = tuple[rbcp.Moments, np.ndarray, np.ndarray]
Outcome = tuple[np.ndarray, bool]


def _trial(assets: int, number: int) -> Trial:
    generator = np.random.default_rng([assets, number])
    if number % 3 == 0:
        loadings = generator.uniform(0.5, 1.5, assets)
        covariance = np.outer(loadings, loadings) + np.diag(generator.uniform(0.5, 2.0, assets))
    else:
        draws = generator.standard_normal((assets, 2 * assets // (number % 3)))
        covariance = draws @ draws.T / draws.shape[1]
    budgets, start = generator.dirichlet(np.ones(assets), 2)
    return rbcp.Moments(covariance=covariance), budgets, start


def _share_errors(weights: np.ndarray, covariance: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    contributions = weights * (covariance @ weights)
    return contributions / contributions.sum() - budgets


def _jacobian(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    covariances = covariance @ weights
    variance = weights @ covariances
    direct = np.diag(covariances) + weights[:, None] * covariance
    return (direct - 2 * np.outer(weights * covariances, covariances) / variance) / variance


def _op1(market: rbcp.Moments, budgets: np.ndarray, start: np.ndarray) -> Outcome:
    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        errors = _share_errors(weights, market.covariance, budgets)
        return errors @ errors, 2 * errors @ _jacobian(weights, market.covariance)

    invested = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    bounds = optimize.Bounds(0, 1)
    found = optimize.minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=invested)
    return found.x, not found.success


def _op2(market: rbcp.Moments, budgets: np.ndarray, start: np.ndarray) -> Outcome:
    def objective(sizes: np.ndarray) -> tuple[float, np.ndarray]:
        covariances = market.covariance @ sizes
        volatility = np.sqrt(sizes @ covariances)
        return volatility, covariances / volatility

    budget = {"type": "ineq", "fun": lambda sizes: budgets @ np.log(sizes), "jac": lambda sizes: budgets / sizes}
    bounds, start = optimize.Bounds(1e-12, np.inf), start / np.exp(budgets @ np.log(start))
    found = optimize.minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=budget)
    return found.x, not found.success


def _nls(market: rbcp.Moments, budgets: np.ndarray, start: np.ndarray) -> Outcome:
    found = optimize.least_squares(
        lambda weights: np.append(_share_errors(weights, market.covariance, budgets), weights.sum() - 1),
        start,
        jac=lambda weights: np.vstack([_jacobian(weights, market.covariance), np.ones_like(weights)]),
        bounds=(0, 1),
    )
    return found.x, not found.success


def _ours(method: str | rbcp.FixedPoint, market: rbcp.Moments, budgets: np.ndarray, start: np.ndarray) -> Outcome:
    result = rbcp.solve(market, budgets=budgets, start=start, method=method)
    return result.weights.to_numpy(), bool(result.notes)


def run(mode: Mode) -> Iterator[Row]:
    methods: dict[str, Callable[..., Outcome]] = {
        "OP1": _op1,
        "NLS": _nls,
        "OP2": _op2,
        "Newton": partial(_ours, "newton"),
    }
    methods |= {f"FP {rate}": partial(_ours, rbcp.FixedPoint(rate)) for rate in mode.pick((0.5,), RATES, RATES)}
    for method in methods.values():
        method(*_trial(2, 0))  # Imports are not timed.
    for assets in mode.pick((5,), (5, 50), (5, 10, 50, 100, 200)):
        trials = [_trial(assets, number) for number in range(mode.pick(1, 3, 6 if assets < 200 else 3))]
        for name, method in methods.items():
            outcomes = []
            for market, budgets, start in trials:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    seconds, (weights, stalled) = best_time(partial(method, market, budgets, start), 1)
                outcomes.append((seconds, np.linalg.norm(_share_errors(weights, market.covariance, budgets)), stalled))
            seconds, error, stalled = np.mean(outcomes, axis=0).tolist()
            counts = {"trials": len(trials), "stalled": round(stalled * len(trials))}
            yield {"assets": assets, "method": name, "seconds": seconds, "error": error} | counts


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rates = rows["method"].str.startswith("FP")

    def wide(part: pd.DataFrame) -> pd.DataFrame:
        figures = part.melt(["assets", "trials", "method"], var_name="figure")
        table = figures.pivot(index=["assets", "trials", "figure"], columns="method", values="value")
        return table[part["method"].unique()].reset_index().rename_axis(columns=None)

    return {"By method": wide(rows[~rates | (rows["method"] == "FP 0.5")]), "By rate": wide(rows[rates])}
