"""Markets and independent checks for the tests of the engine."""

import numpy as np
import pytest
from scipy import optimize, special

import rbcp

ES, SQUARE_ROOT = rbcp.ExpectedShortfall(0.95), rbcp.PowerDistortion(0.5)
QUIET = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")


def simulated(name, assets, count, seed=0):
    """Losses of a benchmark market."""
    return -rbcp.markets.benchmark(name, assets, seed=seed).sample(count, seed=seed).to_frame().to_numpy()


def reference_risk(measure, losses, p):
    """Each measure from its definition, by another route than rbcp's."""
    losses, p = losses[p > 0], p[p > 0]
    if isinstance(measure, rbcp.WorstCase):
        return losses.max()
    if isinstance(measure, rbcp.EVaR):
        worst, spread = losses.max(), np.ptp(losses)

        def bound(log_t):
            t = spread * np.exp(log_t)
            return t * (special.logsumexp((losses - worst) / t, b=p) - np.log(1 - measure.level))

        found = optimize.minimize_scalar(bound, bounds=(-40, 5), method="bounded", options={"xatol": 1e-10})
        return worst + min(found.fun, 0.0)
    order = np.argsort(-losses)
    ordered, exceeding = losses[order], np.cumsum(p[order].astype(np.longdouble))
    distorted = np.sqrt(exceeding) if measure == SQUARE_ROOT else np.minimum(exceeding / (1 - measure.level), 1)
    return float(ordered[-1] - np.diff(ordered) @ distorted[:-1])  # The Choquet integral.


def assert_in_dual_set(measure, q, p):
    assert q.min() >= -1e-15
    assert q.sum() == pytest.approx(1, abs=1e-11)
    assert not q[p == 0].any()
    q, p = q[p > 0], p[p > 0]
    if isinstance(measure, rbcp.ExpectedShortfall):
        assert (q <= p / (1 - measure.level) * (1 + 1e-12)).all()
    elif isinstance(measure, rbcp.EVaR):
        assert special.rel_entr(q, p).sum() <= -np.log(1 - measure.level) + 1e-11
    elif measure == SQUARE_ROOT:
        order = np.argsort(-q / p)
        assert (np.cumsum(q[order]) <= np.sqrt(np.cumsum(p[order])) + 1e-11).all()


def recomputed_gap(result, losses, probabilities=None):
    """The gap from the weights and the scenario weights alone."""
    p = np.full(len(losses), 1 / len(losses)) if probabilities is None else probabilities
    q, b, w = result.scenario_weights(), result.budgets.to_numpy(), result.weights.to_numpy()
    assert_in_dual_set(result.measure, q, p)
    gap = 1 - np.prod((q @ losses / b) ** b) * np.prod(w**b) / reference_risk(result.measure, losses @ w, p)
    assert gap >= -1e-12
    return gap


def conic_solution(losses, measure, budgets=None, probabilities=None):
    """The weights that Clarabel finds for the whole problem."""
    import cvxpy as cp

    count, assets = losses.shape
    b = np.full(assets, 1 / assets) if budgets is None else budgets
    p = np.full(count, 1 / count) if probabilities is None else probabilities
    v, t, constraints = cp.Variable(assets), cp.Variable(), []
    loss = losses / losses.std() @ v
    if isinstance(measure, rbcp.ExpectedShortfall):
        risk = t + p @ cp.pos(loss - t) / (1 - measure.level)
    elif isinstance(measure, rbcp.WorstCase):
        risk = cp.max(loss)
    elif isinstance(measure, rbcp.EVaR):
        risk, u = cp.Variable(), cp.Variable(count)
        constraints = [cp.ExpCone(loss - risk + t * np.log(p / (1 - measure.level)), t * np.ones(count), u)]
        constraints += [cp.sum(u) <= t]
    else:
        risk = cp.dotsort(loss, np.diff(np.sqrt(np.arange(count + 1) / count)))
    tight = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11, "max_step_fraction": 0.9}
    cp.Problem(cp.Minimize(risk - b @ cp.log(v)), constraints).solve("CLARABEL", **tight)
    return v.value / v.value.sum()


def assert_as_plain_cuts(market, measure, **options):
    """One iteration must close the gap, at the value that Kelley's method brackets."""
    result = rbcp.solve(market, measure, max_iterations=1, **options)
    plain = rbcp.solve(market, measure, method="kelley", tol=1e-8, **options)
    assert plain.lower_bound * (1 - 1e-9) <= result.upper_bound
    assert result.lower_bound <= plain.upper_bound * (1 + 1e-9)
    return result, plain
