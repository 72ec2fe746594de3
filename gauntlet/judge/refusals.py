"""The judge of the errors that say that there is no answer."""

import contextlib
from dataclasses import replace

import numpy as np
from scipy import optimize

from gauntlet.judge.failure import Failure, require
from gauntlet.judge.proportional import check_not_proportional
from gauntlet.measures import homogeneous
from gauntlet.region import Region, UndecidedError

FAR = 1e30
ROUNDS = 8
# The constraints whose last argument is their one bound, with the unit of that bound.
ENDING_IN_A_BOUND = dict.fromkeys(("WeightBounds", "MaxTurnover", "MaxGross"), lambda case: 1.0) | dict.fromkeys(
    ("MinReturn", "MaxRisk", "MaxTrackingError"), lambda case: case.sizes.max()
)


def check_no_solution(case, error):
    require(error.portfolio is not None, "wrong-no-solution", "no portfolio")
    w, region = error.portfolio.to_numpy(), Region(case)
    require(w.any() and case.on_sides(w), "wrong-no-solution", f"sides of {w}")
    violation = region.violation(w)
    require(violation <= 1e-9, "wrong-no-solution", f"constraints exceeded by {violation:.1e}")
    if case.task == "generalised_mean":
        return check_still_falling(case, w)
    if case.task == "maximum_sharpe" and -case.mean @ w <= case.options["risk_free"] + 1e-15 * np.abs(w) @ case.sizes:
        return check_nothing_beats_the_rate(case, region)
    require(case.budgeting or case.task in ("inverse_risk", "maximum_sharpe"), "wrong-no-solution", error)
    if case.task == "inverse_risk":
        require(np.count_nonzero(w) == 1, "wrong-no-solution", f"{w} is no single asset")
    far = FAR if case.budgeting and not homogeneous(case.measure) else 1.0
    risk, size = case.risk(far * w) / far, np.abs(w) @ case.sizes_under()
    if case.budgeting:
        A = case.forms[0]
        nothing = 1e-9 * np.abs(A) @ np.abs(w)
        require((A @ w >= -nothing).all(), "wrong-no-solution", f"exposures of {A @ w}")
        # A riskless portfolio without any exposure leaves the answer open, but does not rule it out.
        rules_out = (A @ w > nothing).any() or risk < -case.rounding(w)
        require(rules_out or "not determined" in str(error), "wrong-no-solution", "it changes nothing")
    if risk <= 2e-12 * size + case.rounding(w):
        return "refuted"
    require(far > 1, "wrong-no-solution", f"risk {risk:.1e}, size {size:.1e}")
    return check_budget_slack(case, region, w)


def check_budget_slack(case, region, w):
    """The claim is that more of w has less risk, and that the least risk leaves the log constraint slack."""
    v = w / case.geometric_mean(w)
    here = case.risk(v)
    falls = np.isfinite(here) and case.risk((1 + 1e-7) * v) <= here + case.rounding(v)
    require(falls, "wrong-no-solution", "more of the portfolio has more risk")
    along = optimize.minimize_scalar(lambda t: case.risk(np.exp(t) * v), bounds=(0, 30), method="bounded")
    v, unit = np.exp(along.x) * v, abs(along.fun) or 1.0
    limits = [lambda t: np.log(case.geometric_mean(t * v))] + [lambda t: -region.violation(t * v)] * bool(
        case.constraints
    )
    found = optimize.minimize(
        lambda t: case.risk(t * v) / unit,
        np.ones(case.d),
        bounds=[(1e-9, None)] * case.d,
        constraints=[{"type": "ineq", "fun": limit} for limit in limits],
        options={"maxiter": 30, "ftol": 1e-10},
    )
    if not found.success or region.violation(u := found.x * v) > 1e-9:
        return "unchecked"
    rises = (case.risk((1 + 1e-6) * u) - case.risk(u)) / (1e-6 * unit)
    tight = case.geometric_mean(u) < 1 + 1e-6
    require(not (tight and rises > 1e-2), "wrong-no-solution", "the log constraint binds at the least risk")
    return "unchecked" if tight else "refuted"


def check_still_falling(case, w):
    """Positions are sought up to 100 times the capital, where the risk must be lower than further in."""
    require(np.abs(w).max() > 99, "wrong-no-solution", f"the largest position is {np.abs(w).max():.3g}")
    inner = (w + case.witness) / 2
    worse = Region(case).violation(inner) > 1e-15 or case.risk(inner) >= case.risk(w) - 10 * case.rounding(w)
    require(worse or np.isclose(case.risk(inner), case.risk(w), rtol=2 * case.tol), "wrong-no-solution", "not falling")
    return "refuted"


def check_nothing_beats_the_rate(case, region):
    noise = 1e-9 * np.abs(case.mean).max() + 1e-14 * case.sizes.max()
    found = region.programme(case.mean / (np.abs(case.mean).max() or 1))
    if found is None or -case.mean @ found[0] <= case.options["risk_free"] + noise:
        return "refuted"
    for u in (found[0], case.witness):
        beats = -case.mean @ u > case.options["risk_free"] + noise
        require(not beats or region.violation(u) > 1e-11, "wrong-no-solution", "a portfolio beats the rate")
    return "unchecked"


def check_infeasible(case, error):
    if case.options.get("proportional") and "proportional shares" in error.conflict:
        return check_not_proportional(case)
    verdict = check_no_room(case, error)
    if error.nearest is not None and len(case.constraints) == 1:
        check_nearest(case, error)
    return verdict


def check_nearest(case, error):
    """A little short of the nearest value there must be no room, and a little beyond it there must be weights."""
    name, *args, stated = case.constraints[0]
    if name not in ENDING_IN_A_BOUND or (name == "WeightBounds" and args[0] is not None):
        return
    looser = -1 if name == "MinReturn" else 1
    step = 1e-3 * (abs(error.nearest) + abs(stated)) + 1e-7 * ENDING_IN_A_BOUND[name](case)
    short, beyond = (
        replace(case, constraints=[(name, *args, error.nearest + side * step)]) for side in (-looser, looser)
    )
    try:
        check_no_room(short, error)
    except Failure:
        raise Failure("wrong-nearest", f"a nearer value can be reached: {error}") from None
    with contextlib.suppress(UndecidedError):
        require(Region(beyond).programme() is not None, "wrong-nearest", f"it cannot be reached: {error}")


def check_no_room(case, error):
    region = Region(case)
    try:
        margins = region.positions()
        found = region.programme(margins=margins, reach=1e4 if case.budgeting else 100)
        if found is None or found[1] <= 1e-8:
            return "refuted"
        if error.conflict == ("net exposure > 0",):
            return check_boundless(case, region, error)
        check_inadmissible(region, case.witness, error)
        # Kelley's method on the curved limits, for the weights with the most room.
        for _ in range(ROUNDS):
            check_inadmissible(region, found[0], error)
            margins += region.tangents(0.999 * found[0] + 0.001 * case.witness)
            found = region.programme(margins=margins, reach=100)
            if found is None or not region.curves:
                break
            if found[1] < -1e-6:
                return "refuted"
    except UndecidedError:
        pass
    return "unchecked"


def check_inadmissible(region, u, error):
    case = region.case
    if u is not None and case.on_sides(u) and not (case.budgeting and (case.forms[0] @ u).min() <= 0):
        require(not region.violation(u) <= 1e-15, "wrong-infeasible", f"admissible weights exist: {error}")


def check_boundless(case, region, error):
    """That error is documented for boundless weights, so it is wrong where they are bounded."""
    require(not region.bounded and not region.balls, "wrong-infeasible", f"the weights are bounded: {error}")
    if case.signs.all():
        widest = region.programme(-case.signs)
        bounded = widest is not None and np.abs(widest[0]).sum() <= 1e3
        require(not bounded, "wrong-infeasible", f"the weights are bounded: {error}")
    return "unchecked"
