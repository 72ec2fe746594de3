"""What must hold for every measure, on losses with ties and scenarios of no probability."""

import inspect
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbcp
from rbcp.engine.pairing import make_oracle
from rbcp.support.arrays import uniform
from tests.risk.definitions import DEFINITIONS

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")


def each(where=lambda measure: True):
    return pytest.mark.parametrize("measure", list(filter(where, DEFINITIONS)), ids=repr)


@st.composite
def samples(draw):
    """Losses of three assets, how often each row occurs, and a generator."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = draw(st.integers(1, 24))
    losses = generator.standard_t(4, (rows, 3)) + draw(st.sampled_from([0, -2, 2]))
    counts = generator.integers(0, 4, rows) if draw(st.booleans()) else np.ones(rows, int)
    counts[0] += not counts.any()
    return losses.round(draw(st.sampled_from([8, 0]))), counts, generator


def probabilities_for(measure, counts):
    return uniform(len(counts)) if measure._path or (counts == 1).all() else counts / counts.sum()


def defined(measure, losses, probabilities):
    return DEFINITIONS[measure](losses[probabilities > 0], probabilities[probabilities > 0])


def test_every_public_measure_on_scenarios_is_covered():
    public = [getattr(rbcp, name) for name in rbcp.__all__]
    classes = {value for value in public if inspect.isclass(value) and issubclass(value, rbcp.RiskMeasure)}
    assert classes - {type(measure) for measure in DEFINITIONS} == {rbcp.RiskMeasure, rbcp.ValueAtRisk}


@each(lambda measure: measure.homogeneous)
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_risk_keeps_its_digits_where_squares_leave_the_range_of_floats(measure, size):
    losses = np.random.default_rng(0).normal(size=200)
    assert measure.risk(size * losses) / size == pytest.approx(defined(measure, losses, uniform(200)), rel=1e-8)


@each()
@given(sample=samples())
def test_cut_is_tight_here_and_below_everywhere(measure, sample):
    table, counts, generator = sample
    losses, probabilities = table[:, 0].copy(), probabilities_for(measure, counts)
    losses.flags.writeable = probabilities.flags.writeable = False
    weights, penalty = measure._bind_cut(probabilities)(losses)
    assert weights @ losses - penalty == pytest.approx(defined(measure, losses, probabilities), rel=1e-8, abs=1e-8)
    assert not weights[probabilities == 0].any()
    # A cut that is slightly wrong shows close by, on one side or the other.
    nudge = 1e-4 * generator.normal(size=len(losses))
    for other in (table[:, 1], losses + nudge, losses - nudge, losses + 50, losses - 50, 0 * losses):
        assert weights @ other - penalty <= measure.risk(other, probabilities) + 1e-11


@each(lambda measure: measure.homogeneous)
@settings(max_examples=12)
@given(sample=samples(), unit=st.sampled_from([1.0, 2.0**-30, 2.0**30]))
def test_contributions_sum_to_the_risk_in_any_unit(measure, sample, unit):
    table, counts, generator = sample
    probabilities, weights = probabilities_for(measure, counts), generator.normal(size=3)
    parts = rbcp.decompose(rbcp.Scenarios(returns=-unit * table, probabilities=probabilities), weights, measure)
    assert parts.risk / unit == pytest.approx(measure.risk(table @ weights, probabilities), abs=1e-7)
    assert parts.contributions.sum() / unit == pytest.approx(parts.risk / unit, abs=1e-7)


# The default bandwidth and the relativistic entropy count the rows, and a path's rows are its steps.
@each(lambda measure: not (measure._path or getattr(measure, "bandwidth", 0) is None or hasattr(measure, "kappa")))
@given(sample=samples())
@settings(max_examples=12)
def test_probabilities_equal_repeated_rows(measure, sample):
    table, counts, generator = sample
    repeated = generator.permutation(np.repeat(table[:, 0], counts))
    assert measure.risk(table[:, 0], counts / counts.sum()) == pytest.approx(measure.risk(repeated), abs=1e-10)


@each()
def test_solution_is_certified_and_no_nearby_portfolio_beats_it(measure):
    generator = np.random.default_rng(3)
    losses = generator.standard_t(5, (60, 4)) @ (np.eye(4) + 0.3) * [1, 2, 0.5, 1] + 0.05
    probabilities = probabilities_for(measure, generator.integers(1, 4, 60))
    budgets = np.array([0.4, 0.3, 0.2, 0.1])
    result = rbcp.solve(rbcp.Scenarios(losses=losses, probabilities=probabilities), measure, budgets)

    def objective(weights):
        return defined(measure, losses @ weights / np.prod(weights**budgets), probabilities)

    weights = result.weights.to_numpy()
    assert result.gap <= 1e-9
    assert result.upper_bound == pytest.approx(objective(weights), rel=1e-8)
    assert result.shares.to_numpy() == pytest.approx(budgets, abs=1e-4)
    for change in np.vstack([np.eye(4), -np.eye(4)]):
        assert objective(weights * (1 + 1e-3 * change)) >= result.lower_bound * (1 - 1e-10)


@each(lambda measure: not measure.homogeneous)
def test_oracle_cut_has_the_intercept(measure):
    losses = np.random.default_rng(0).normal(size=(30, 2))
    cut = make_oracle(rbcp.Scenarios(losses=losses), measure).evaluate(np.ones(2)).cut
    assert cut.intercept < 0
    assert cut.marginal.sum() + cut.intercept == pytest.approx(defined(measure, losses.sum(axis=1), uniform(30)))


@each()
def test_measure_survives_pickling(measure):
    assert pickle.loads(pickle.dumps(measure)) == measure


@each()
def test_a_constant_loss_has_no_spread_however_its_mean_rounds(measure):
    generator = np.random.default_rng(0)
    for rows in [3, 7, 82, 333] * 6:
        counts = generator.integers(1, 9, rows) if generator.random() < 0.5 else np.ones(rows, int)
        probabilities, constant = probabilities_for(measure, counts), np.full(rows, generator.normal())
        nearly = measure.risk(constant + 1e-12 * generator.normal(size=rows), probabilities)
        assert measure.risk(constant, probabilities) == pytest.approx(nearly, rel=1e-8, abs=1e-8)
