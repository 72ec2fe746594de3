"""Constrained problems as conic programmes in cvxpy, which share no code with rbcp."""

import warnings

import cvxpy as cp
import numpy as np

import rbcp


def random_returns(seed, assets=6, rows=240, hedged=False):
    """Heavy-tailed returns from two factors, with unequal means and volatilities."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack([rng.uniform(0.5, 1.5, assets), rng.normal(0, 0.4, assets)])
    if hedged:
        loadings[0, ::3] *= -1
    shocks = rng.standard_t(5, (rows, 2)) @ loadings + rng.standard_t(5, (rows, assets)) * rng.uniform(0.5, 2, assets)
    return 0.01 * (shocks - shocks.mean(axis=0)) + rng.uniform(0, 0.002, assets)


def conic_risk(measure, losses):
    """The risk of a vector of equally likely losses, and the constraints that its formula needs."""
    count = losses.shape[0]
    mean = cp.sum(losses) / count
    if isinstance(measure, rbcp.ExpectedShortfall):
        edge = cp.Variable()
        return edge + cp.sum(cp.pos(losses - edge)) / (count * (1 - measure.level)), []
    if isinstance(measure, rbcp.WorstCase):
        return cp.max(losses), []
    if isinstance(measure, rbcp.EVaR):
        edge, scale, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(count)
        cone = cp.ExpCone(losses - edge, scale * np.ones(count), terms)
        return edge - scale * np.log(1 - measure.level), [cone, cp.sum(terms) / count <= scale]
    if isinstance(measure, rbcp.MeanAbsoluteDeviation):
        return cp.norm1(losses - mean) / count, []
    if isinstance(measure, rbcp.Entropic):
        return (cp.log_sum_exp(measure.gamma * losses / 100) - np.log(count)) * 100 / measure.gamma, []
    volatility = cp.norm(losses - mean) / np.sqrt(count)
    if isinstance(measure, rbcp.MeanStd):
        return mean + measure.c * volatility, []
    assert isinstance(measure, rbcp.Volatility)
    return volatility, []


def conic_constraints(constraints, returns, exposures, total=None):
    """The constraints on ``exposures / total``, by default their sum, for assets that are numbered from 0."""
    total, stated = cp.sum(exposures) if total is None else total, []
    for constraint in constraints:
        if isinstance(constraint, rbcp.MinReturn):
            stated.append(100 * returns.mean(axis=0) @ exposures >= 100 * constraint.value * total)
        elif isinstance(constraint, rbcp.MaxRisk):
            risk, cones = conic_risk(constraint.measure, -100 * returns @ exposures)
            stated += [risk <= 100 * constraint.value * total, *cones]
        elif isinstance(constraint, rbcp.MaxTurnover):
            stated.append(cp.norm1(exposures - constraint.holdings * total) <= constraint.value * total)
        elif isinstance(constraint, rbcp.MaxGross):
            stated.append(cp.norm1(exposures) <= constraint.value * total)
        elif isinstance(constraint, rbcp.MaxTrackingError):
            risk, _ = conic_risk(rbcp.Volatility(), -100 * returns @ (exposures - constraint.benchmark * total))
            stated.append(risk <= 100 * constraint.value * total)
        else:
            body = exposures
            if isinstance(constraint, rbcp.GroupBounds):
                body = cp.sum(exposures[list(constraint.assets)])
            elif isinstance(constraint, rbcp.LinearBounds):
                body = constraint.coefficients @ exposures
            stated += [] if constraint.lower is None else [body >= constraint.lower * total]
            stated += [] if constraint.upper is None else [body <= constraint.upper * total]
    return stated


def conic_minimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Clarabel calls a solution inaccurate if it misses these tight tolerances.
        # It can also give up far from the optimum, where shorter steps get there.
        answers = []
        for step in (0.9, 0.7, 0.5):
            problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10, max_step_fraction=step)
            answers.append(problem.value)
            if problem.status == "optimal" or (len(answers) > 1 and np.isclose(*answers[-2:], rtol=1e-9, atol=0)):
                break
    assert problem.status.startswith("optimal"), problem.status
    return problem.value


def conic_budgeting(returns, measure, budgets, constraints, signs=1):
    """The weights and the optimal value of the constrained risk budgeting programme."""
    exposures = cp.Variable(returns.shape[1])
    risk, cones = conic_risk(measure, -100 * returns @ exposures)
    budget = budgets @ cp.log(cp.multiply(signs, exposures)) >= 0
    value = conic_minimum(risk, [budget, *cones, *conic_constraints(constraints, returns, exposures)])
    return exposures.value / exposures.value.sum(), value / 100


def conic_least_risk(returns, measure, constraints=(), domain=lambda weights: [weights >= 0]):
    """The least risk of weights that sum to 1."""
    weights = cp.Variable(returns.shape[1])
    risk, cones = conic_risk(measure, -100 * returns @ weights)
    stated = [cp.sum(weights) == 1, *domain(weights), *cones, *conic_constraints(constraints, returns, weights)]
    return conic_minimum(risk, stated) / 100


def random_constraints(seed, returns, cap=None, signs=1):
    """Constraints of each kind that a random portfolio just meets, so that they are feasible and some bind."""
    rng = np.random.default_rng(seed)
    assets = returns.shape[1]
    inside = rng.dirichlet(np.full(assets, 8.0)) * np.where(np.less(signs, 0), -0.3, 1)
    inside /= inside.sum()
    group, coefficients = rng.choice(assets, assets // 2, replace=False), rng.normal(size=assets)
    constraints = [
        rbcp.WeightBounds(inside - 0.5 * np.abs(inside), inside.max() * 1.05),
        rbcp.GroupBounds(group.tolist(), inside[group].sum() - 0.02, inside[group].sum() + 0.02),
        rbcp.LinearBounds(coefficients, upper=coefficients @ inside + 0.01),
        rbcp.MinReturn(returns.mean(axis=0) @ inside - 1e-5),
    ]
    return constraints if cap is None else [*constraints, rbcp.MaxRisk(cap, 1.002 * cap.risk(-returns @ inside))]


def worst_violation(constraints, returns, weights):
    """The most by which these weights break any of the constraints."""
    weights, excesses = np.asarray(weights), [0.0]
    for constraint in constraints:
        if isinstance(constraint, rbcp.MinReturn):
            excesses.append(constraint.value - returns.mean(axis=0) @ weights)
        elif isinstance(constraint, rbcp.MaxRisk):
            excesses.append(constraint.measure.risk(-returns @ weights) - constraint.value)
        else:
            (stated := cp.Variable(len(weights))).value = weights
            excesses += [np.max(side.violation()) for side in conic_constraints([constraint], returns, stated)]
    return max(excesses)
