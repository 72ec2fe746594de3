"""The one stall that is no fault: where a close hedge takes the answer to the limit of double precision.

Under proportional shares, kappa can cancel the risk as closely. That has the same checks, and a verdict of its own,
which does not pass.
"""

import re

import numpy as np

from gauntlet.judge.failure import Failure, require
from gauntlet.measures import homogeneous
from gauntlet.region import Region

# A portfolio is a hedge if its risk is at most this part of the sum of its positions' sizes.
HEDGE = 1e-2


def tol_within_reach(case, error):
    """The verdict, and the tol that the error advises, once it is confirmed that what it names explains the gap."""
    message = str(error)
    if "precision" not in message:
        raise Failure("time-limit" if "time limit" in message else "stalled", message.split(";")[0])
    advised = re.search(r"tol=(\d+\.?\d*(?:e-?\d+)?)", message)
    require(advised and error.result is not None, "wrong-precision", f"no tol or no best point: {message}")
    tol, w = float(advised[1]), error.result.weights.to_numpy()
    admissible = case.on_sides(w) and Region(case).violation(w) <= 1e-9
    require(admissible, "wrong-precision", "the best point is not admissible")

    v = w / case.geometric_mean(w) if case.budgeting else w
    risk = abs(case.risk(v) if homogeneous(case.measure) else error.result.marginal.to_numpy() @ v)
    try:
        check_cancelled(case, error, tol, v, risk)
    except Failure:
        if not (case.options.get("proportional") and "kappa nearly cancels" in message):
            raise
        check_cancelled(case, error, tol, v, abs(case.risk(v) + error.result.kappa * (case.total @ v)))
        return "kappa-precision", tol
    return "precision", tol


def check_cancelled(case, error, tol, v, risk):
    """That this is all the risk that is left to share, that its rounding explains the gap, and that v is named."""
    message, sizes = str(error), np.abs(v) * (case.sizes_under() + case.price_rounding(1e14))
    require(risk <= HEDGE * sizes.sum(), "wrong-precision", f"no hedge, {risk / sizes.sum():.1e} is left: {message}")
    limit = case.rounding(v) / risk
    explained = max(case.tol, error.result.gap) <= 10 * limit and case.tol < tol <= 100 * limit
    require(explained, "wrong-precision", f"rounding explains {limit:.1e}: {message}")

    large = [name for name, size in zip(case.names, sizes, strict=True) if size >= 0.01 * sizes.max()]
    named = any(re.search(rf"(?<![\w.+-]){name}(?![\w%]|\.\d| iterations)", message) for name in large)
    require(named, "wrong-precision", f"the hedge is not named: {message}")


def check_no_worse(case, answer, best, tol):
    """The advice must not lead to far more risk than the best point had, whatever the reach of a bound."""
    if case.budgeting and homogeneous(case.measure) and not case.options.get("proportional"):
        advised, known = (case.risk(w / case.geometric_mean(w)) for w in (answer.weights.values, best.weights.values))
        require(advised * (1 - 2 * tol) <= known, "wrong-precision", f"{advised} at tol={tol:g}, but {known} was found")
