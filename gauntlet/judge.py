"""The verdict on what rbcp returned or raised."""

import time
import traceback
import warnings

import numpy as np
from scipy import optimize

import rbcp
from gauntlet.calls import TIME_LIMIT, solve
from gauntlet.measures import sample_risk

PASSES = ("certified", "refuted", "unchecked")


class Failure(Exception):
    """Its arguments are the kind of failure and the evidence."""


def require(condition, kind, evidence=""):
    if not condition:
        raise Failure(kind, evidence)


def linear_programme(case, cost, reward):
    """Minimise cost @ w - reward * the least position, under the linear and turnover constraints. None on failure."""
    (G, h), d, eye = case.rows(), case.d, np.eye(case.d)
    turnovers = [args for name, *args in case.constraints if name == "turnover"]
    trades = d * len(turnovers)  # The variables are the weights, the least position, and these.
    norms = np.abs(G).max(axis=1, initial=1e-300)
    blocks = [(G / norms[:, None], h / norms), (np.c_[-eye * case.signs, case.held], np.zeros(d))]
    for k, (centre, cap) in enumerate(turnovers):
        before = np.zeros((d, 1 + k * d))
        blocks += [(np.c_[side * eye, before, -eye], side * centre) for side in (1, -1)]
        blocks.append((np.r_[np.zeros(d + 1 + k * d), np.ones(d)][None], [cap]))
    found = optimize.linprog(
        np.r_[cost, -reward, np.zeros(trades)],
        np.vstack([np.pad(A, ((0, 0), (0, d + 1 + trades - A.shape[1]))) for A, _ in blocks]),
        np.concatenate([bound for _, bound in blocks]),
        [np.r_[np.ones(d), np.zeros(1 + trades)]],
        [1],
        [(-1e4, 1e4) if held else (0, 0) for held in case.held] + [(0, 1)] + [(0, None)] * trades,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return found.x[:d] if found.status == 0 else None


def check_scenario_weights(case, result, rng):
    """q must give the marginal risks, and understate the risk of the losses most likely to expose it."""
    if case.moments or str(case.measure).count("Volatility") + str(case.measure).count("MeanStd"):
        return
    q = result.scenario_weights()
    require(not np.abs(q[~case.kept]).sum() > 1e-12, "wrong-dual", "weight on an impossible scenario")
    q = q[case.kept]
    miss = np.abs(q @ case.x - result.marginal.to_numpy()) - 1e-11 * (1 + np.abs(q).sum()) * case.sizes
    require(miss[case.held].max() <= 0, "wrong-dual", f"q @ losses misses marginal by {miss.max():.1e}")
    density = np.clip(q / np.maximum(case.p, 1e-100), -1e50, 1e50)
    probes = [density, np.log(np.maximum(density, 1e-30)), np.ones(len(q)), -np.ones(len(q))]
    for x in probes + [1.0 * (density >= cut) for cut in (*rng.choice(density, 3), density.max())]:
        excess = (q @ x - sample_risk(case.measure, x, case.p)) / (np.abs(x).max() * (1 + np.abs(q).sum()) or 1)
        require(excess <= 1e-8, "wrong-dual", f"q is outside the dual set by {excess:.1e}")


def check_result(case, result):
    rng = np.random.default_rng(case.seed)
    w, a, held, b = result.weights.to_numpy(), result.marginal.to_numpy(), case.held, case.b[case.held]
    require(result.status == "converged" and result.gap <= 1e-9, "wrong-status", f"{result.status} {result.gap}")
    require((np.sign(w) == case.signs * held).all(), "wrong-signs", w)
    totals = [w.sum()] if case.constraints else [abs(w.sum()), np.abs(w).sum()]
    require(np.isclose(totals, 1, rtol=1e-9).any(), "wrong-sum", w.sum())
    risk, noise = case.risk(w), case.rounding(w)
    require(risk > 0 and abs(result.risk - risk) <= 1e-9 * risk + noise, "wrong-risk", f"{result.risk!r}, not {risk!r}")
    violation, slack = case.violation(w), 2e-9 + 10 * noise / risk
    require(violation <= 1e-9, "wrong-constraint", f"exceeded by {violation:.1e}")

    check_scenario_weights(case, result, rng)
    if not result.multipliers:
        miss = np.abs(result.shares.to_numpy() - case.b).max()
        require(miss <= 1e-4, "wrong-shares", f"off by {miss:.1e} with no multiplier")
    if not case.constraints:
        require((a * w)[held].min() > 0, "wrong-gap", "a contribution is not positive")
        gap = 1 - np.exp(b @ np.log((a * w)[held] / b)) / risk
        require(abs(gap) <= slack, "wrong-gap", f"recomputed as {gap:.1e}")

    def challenge(u):
        if (np.sign(u) == np.sign(w)).all() and case.violation(u) <= 1e-15:
            gain = 1 - case.merit(u) / merit
            bought = 2e-15 * sum(result.multipliers.values()) / risk  # With the challenger's own leeway.
            require(gain <= slack + bought, "wrong-optimum", f"merit improved by {gain:.1e}")

    merit, (G, h) = case.merit(w), case.rows()
    tight = (G - h[:, None])[np.abs(G @ w - h) <= 1e-7 * (np.abs(G) @ np.abs(w))] * w
    along = np.eye(case.d) - np.linalg.pinv(tight) @ tight
    slope = a / risk - case.b / np.where(held, w, 1)  # Of the logarithm of the merit.
    targets = (
        [case.witness, linear_programme(case, slope / (np.abs(slope).max() or 1), 0.0)] if case.constraints else []
    )
    for step in 10.0 ** -np.arange(7):
        u = w * np.exp(step * rng.normal(size=case.d))
        excess = a @ u - case.risk(u)
        require(excess <= 1e-9 * np.abs(a) @ np.abs(u) + 10 * case.rounding(u), "wrong-dual", "marginal is not a cut")
        for direction in (rng.normal(size=case.d), -slope * w):
            challenge(w * (1 + step * along @ direction))
        for target in targets:
            if target is not None:
                challenge(w + step * (target - w))


def check_no_solution(case, error):
    require(error.portfolio is not None, "wrong-no-solution", "no portfolio")
    w = error.portfolio.to_numpy()
    require(w.any() and (w * case.signs >= 0).all() and not w[~case.held].any(), "wrong-no-solution", f"sides of {w}")
    require(case.violation(w) <= 1e-9, "wrong-no-solution", f"constraints exceeded by {case.violation(w):.1e}")
    risk, size = case.risk(w), np.abs(w) @ case.sizes
    require(risk <= 2e-12 * size + case.rounding(w), "wrong-no-solution", f"risk {risk:.1e}, size {size:.1e}")


def check_infeasible(case, error):
    w = linear_programme(case, np.zeros(case.d), 1.0)
    if w is None or np.abs(w[case.held]).min() <= 1e-8:
        return "refuted"
    if error.conflict == ("net exposure > 0",):  # Documented for boundless weights, so wrong where they are bounded.
        widest = linear_programme(case, -case.signs, 0.0)
        require(widest is None or np.abs(widest).sum() > 1e3, "wrong-infeasible", f"the weights are bounded: {error}")
        return "unchecked"
    for u in (w, case.witness):
        require(
            case.violation(u) > 1e-15, "wrong-infeasible", f"least position {np.abs(u[case.held]).min():.1e}: {error}"
        )
    return "unchecked"


def judge(case, **settings):
    """The verdict, the evidence, and what rbcp returned or raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        try:
            outcome = solve(case, **settings)
        except Exception as error:
            outcome = error
        spent = time.process_time() - began
    try:
        with np.errstate(all="ignore"):
            if isinstance(outcome, rbcp.NoSolutionError):
                verdict = check_no_solution(case, outcome) or "refuted"
            elif isinstance(outcome, rbcp.InfeasibleError):
                verdict = check_infeasible(case, outcome)
            elif isinstance(outcome, rbcp.NotConvergedError):
                raise Failure("time-limit" if "time limit" in str(outcome) else "stalled", str(outcome).split(";")[0])
            elif isinstance(outcome, Exception):
                where = traceback.extract_tb(outcome.__traceback__)[-1]
                kind = "refused" if isinstance(outcome, rbcp.Error) else "crash"
                raise Failure(kind, f"{outcome!r} at {where.filename}:{where.lineno}")
            else:
                verdict = check_result(case, outcome) or "certified"
        require(spent < 3 * TIME_LIMIT, "overran", f"{type(outcome).__name__} after {spent:.0f} s of CPU")
        for w in caught:
            require(not issubclass(w.category, RuntimeWarning), "warning", f"{w.message} at {w.filename}:{w.lineno}")
    except Failure as failure:
        return *failure.args, outcome
    return verdict, "", outcome
