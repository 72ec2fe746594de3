import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition
from scipy import optimize

import rbcp
from rbcp.engine.master.certificate import certify
from rbcp.engine.master.model import Master
from rbcp.engine.master.quadratic import Metric, minimise_quadratic
from rbcp.engine.master.solvers import make_solver
from tests.engine.checks import QUIET, recomputed_gap, simulated

pytestmark = QUIET


def small_master():
    master = Master(np.ones(2))
    master.add_log_budget(np.array([0.5, 0.5]))
    master.add_cut(np.array([3.0, 1.0]))
    master.add_cut(np.array([-1.0, 5.0]))
    return master


@pytest.mark.parametrize("name", ["dual", "ipopt", "highs", "appsi_highs"])
def test_each_solver_finds_the_kink(name):
    master = small_master()
    answer = make_solver(name, master).solve(certify(master, np.array([1.0, 0.0])), 1e-10)
    np.testing.assert_allclose(answer.point[0] / answer.point[1], 1, rtol=1e-8)
    assert certify(master, answer.multipliers).lower_bound == pytest.approx(4, rel=1e-9)


def test_any_multipliers_give_a_valid_bound_or_none():
    master = small_master()
    assert certify(master, np.array([7.0, -1.0])).lower_bound == pytest.approx(2 * np.sqrt(3))
    assert certify(master, np.array([0.0, 1.0])) is None
    assert certify(master, np.array([np.nan, 1.0])) is None


def test_idle_cuts_leave_the_model():
    master = small_master()
    for _ in range(100):
        master.note_use(np.array([1.0, 0.0]))
        master.drop_idle_rows()
    assert master.rows.live.tolist() == [0]
    assert [cut.active for cut in master.model.cuts.values()] == [True, False]


def test_the_users_model_is_the_one_that_was_solved():
    result = rbcp.solve(rbcp.Scenarios(losses=simulated("hedged", 5, 500)), method="kelley")
    model = result.model
    assert len(model.cuts) == result.iterations
    assert pyo.value(model.log_budget.body) == pytest.approx(0, abs=1e-12)
    assert max(pyo.value(cut.body) for cut in model.cuts.values()) == pytest.approx(0, abs=1e-12)
    exposures = np.array([pyo.value(variable) for variable in model.exposure.values()]) * model.factors
    np.testing.assert_allclose(exposures / exposures.sum(), result.weights)


class SequentialQuadratic:
    """A nonlinear Pyomo solver that returns no duals: SciPy's SLSQP on the model's own expressions."""

    def __init__(self, **options):
        pass

    def available(self, exception_flag=True):
        return True

    def solve(self, model, load_solutions):
        variables = [model.risk, *model.exposure.values()]

        def slacks(x):
            for variable, value in zip(variables, x, strict=True):
                variable.set_value(value, skip_validation=True)
            return [row.slack() for row in (model.log_budget, *model.cuts.values())]

        found = optimize.minimize(
            lambda x: x[0],
            [variable.value for variable in variables],
            method="SLSQP",
            bounds=[(1e-6, None)] * len(variables),
            constraints={"type": "ineq", "fun": slacks},
            tol=1e-13,
        )
        slacks(found.x)
        results = SolverResults()
        results.solver.status, results.solver.termination_condition = SolverStatus.ok, TerminationCondition.optimal
        return results


@pytest.mark.parametrize(("name", "linear"), [("appsi_highs", True), ("slsqp", False)])
def test_any_pyomo_solver_works_by_name(name, linear, request):
    pyo.SolverFactory.register("slsqp")(SequentialQuadratic)
    request.addfinalizer(lambda: pyo.SolverFactory.unregister("slsqp"))
    losses = simulated("factor", 4, 400)
    result = rbcp.solve(rbcp.Scenarios(losses=losses), method="kelley", solver=name)
    assert result.solver == name
    assert hasattr(result.model, "tangents") == linear
    assert recomputed_gap(result, losses) <= 1e-9


@given(st.integers(0, 10_000))
def test_the_quadratic_programme_meets_its_optimality_conditions(seed):
    generator = np.random.default_rng(seed)
    root, slopes = generator.standard_normal((9, 6)), generator.standard_normal((20, 6))
    slopes[1], slopes[2] = slopes[0], slopes[0] + 1e-7 * generator.standard_normal(6)
    slack = slopes @ generator.standard_normal(6) + generator.random(20) * (generator.random(20) < 0.7)
    matrix, gradient = root.T @ root, 10 * generator.standard_normal(6)
    guess = generator.permutation(20)[: seed % 9]
    step, active, multipliers = minimise_quadratic(Metric(matrix), gradient, slopes, slack, guess, 1e-11)
    assert (slopes @ step - slack).max() <= 1e-9
    assert multipliers.min(initial=0) >= 0
    np.testing.assert_allclose(slopes[active] @ step, slack[active], atol=1e-9)
    np.testing.assert_allclose(matrix @ step + gradient, -multipliers @ slopes[active], atol=1e-7)


def test_an_empty_quadratic_programme_is_reported():
    slopes, slack = np.array([[1.0, 1.0], [-1.0, -1.0]]), np.array([-1.0, -1.0])
    assert minimise_quadratic(Metric(np.ones(2)), np.zeros(2), slopes, slack, np.arange(0), 1e-12) is None
