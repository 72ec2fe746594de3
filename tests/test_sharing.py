"""What crosses a thread or a process: concurrent solves, and pickled measures, results and errors."""

import copy
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import rbcp
from rbcp.errors import Interrupted, MissingExtraError
from rbcp.risk.spelling import parse_measure
from tests.backtesting.histories import daily_returns

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

RETURNS = daily_returns(600)
CAP = [rbcp.WeightBounds(upper=0.35)]
PARAMETERS = {
    "Distortion": (np.sqrt,),
    "DualPowerDistortion": (2,),
    "PowerDistortion": (0.5,),
    "WangDistortion": (1,),
    "MeanStd": (2,),
    "Entropic": (10,),
    "SmoothedShortfall": (0.95, 0.001),
}
MEASURES = [
    name
    for name in rbcp.__all__
    if isinstance(kind := getattr(rbcp, name), type) and issubclass(kind, rbcp.RiskMeasure) and name != "RiskMeasure"
]


def market():
    return rbcp.Scenarios(returns=RETURNS)


def restored(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", [*MEASURES, "0.5*es:0.9+0.5*evar:0.9", "centred-es:0.9"])
def test_a_measure_and_its_result_pickle(name):
    measure = getattr(rbcp, name)(*PARAMETERS.get(name, ())) if name in MEASURES else parse_measure(name)
    data = rbcp.Moments(covariance=RETURNS.cov()) if name == "ValueAtRisk" else market()
    result = rbcp.solve(data, measure, tol=1e-6)
    assert restored(measure) == measure
    assert_array_equal(rbcp.solve(restored(data), restored(measure), tol=1e-6).weights, result.weights)
    assert repr(restored(result)) == repr(result)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"constraints": CAP},
        {"constraints": [rbcp.MaxRisk(rbcp.EVaR(), 0.025)]},
        {"signs": [1, 1, 1, -1]},
        {"method": "kelley"},
        {"method": "rockafellar-uryasev"},
        {"solver": "highs"},
        {"solver": "ipopt"},
    ],
    ids=str,
)
@pytest.mark.parametrize("duplicate", [restored, copy.deepcopy])
def test_a_copied_result_keeps_its_certificate(settings, duplicate):
    result = rbcp.solve(market(), rbcp.ExpectedShortfall(0.9), tol=1e-6, **settings)
    twin = duplicate(result)
    assert (twin.gap, twin.history, twin.multipliers) == (result.gap, result.history, result.multipliers)
    assert_allclose(twin.scenario_weights() @ -RETURNS, result.marginal, rtol=1e-8)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (rbcp.InputError, {"budgets": [1, 2]}),
        (rbcp.NoSolutionError, {"market": rbcp.Scenarios(returns=RETURNS.assign(A=0.0))}),
        (rbcp.InfeasibleError, {"constraints": [rbcp.WeightBounds(upper=0.1)]}),
        (rbcp.NotConvergedError, {"method": "kelley", "max_iterations": 1}),
    ],
)
def test_an_error_pickles_with_what_it_carries(kind, arguments):
    with pytest.raises(kind) as caught:
        rbcp.solve(**{"market": market()} | arguments)
    twin = restored(caught.value)
    assert (type(twin), str(twin), repr(vars(twin))) == (kind, str(caught.value), repr(vars(caught.value)))


@pytest.mark.parametrize("kind", [Interrupted, MissingExtraError])
def test_an_error_of_two_kinds_pickles(kind):
    assert repr(restored(kind("why"))) == repr(kind("why"))


@pytest.fixture
def restless():
    """Threads that switch often, so that a race has its chance."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("restless")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"constraints": CAP},
        {"constraints": [rbcp.PyomoConstraints(lambda w: [sum(w[name] ** 2 for name in "ABCD") <= 0.27])]},
        {"measure": rbcp.EVaR(0.9)},
        {"measure": rbcp.PowerDistortion(0.5)},
        {"measure": rbcp.Volatility()},
        {"method": "kelley", "solver": "dual"},
        {"method": "kelley", "solver": "highs"},
        {"method": "kelley", "solver": "ipopt"},
        {"method": "rockafellar-uryasev"},
    ],
)
def test_concurrent_solves_give_the_answers_of_solves_in_turn(settings):
    budgets = np.random.default_rng(0).uniform(1, 3, (8, 4))
    expected = [rbcp.solve(market(), budgets=row, tol=1e-6, **settings).weights for row in budgets]
    shared, together = market(), threading.Barrier(4)

    def solve(row):
        together.wait(timeout=60)
        return rbcp.solve(shared, budgets=row, tol=1e-6, **settings).weights

    streams = sys.stdout, sys.stderr
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        assert_array_equal(list(pool.map(solve, budgets)), expected)
        assert threadpool_info()[: len(before)] == before
    assert (sys.stdout, sys.stderr) == streams
