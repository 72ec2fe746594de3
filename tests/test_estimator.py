import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import rbcp
from rbcp.estimator import RiskBudgeting
from tests.backtesting.histories import daily_returns

RETURNS = daily_returns(1600)
BUDGETS = {"D": 1, "C": 2, "B": 3, "A": 4}


def test_fit_predict_and_score():
    measure, constraints = rbcp.ExpectedShortfall(0.8), [rbcp.WeightBounds(upper=0.5)]
    model = RiskBudgeting(measure, BUDGETS, constraints=constraints).fit(RETURNS[:1000])
    weights = rbcp.solve(rbcp.Scenarios(returns=RETURNS[:1000]), measure, BUDGETS, constraints=constraints).weights
    earned = RETURNS[1000:] @ weights
    assert_allclose(model.weights_, weights)
    assert model.feature_names_in_.tolist() == list("ABCD")
    assert_allclose(model.predict(RETURNS[1000:]), earned)
    assert model.score(RETURNS[1000:]) == pytest.approx(earned.mean() / earned.std())


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_estimators_unfitted",
        "check_complex_data",
        "check_estimators_empty_data_messages",
        "check_fit1d",
        "check_fit_idempotent",
        "check_n_features_in_after_fitting",
        "check_dataframe_column_names_consistency",
        "check_methods_subset_invariance",
    ],
)
@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_scikit_learns_own_checks(check):
    # Many of their samples are all gains, which leaves a shortfall nothing to budget.
    model = RiskBudgeting() if "default" in check else RiskBudgeting(rbcp.Volatility())
    getattr(estimator_checks, check)("RiskBudgeting", model)


def test_it_clones_and_pickles():
    model = RiskBudgeting(rbcp.ExpectedShortfall(0.9), BUDGETS, constraints=[rbcp.WeightBounds(upper=0.5)]).fit(RETURNS)
    assert clone(model).get_params() == model.get_params()
    assert not hasattr(clone(model), "weights_")
    restored = pickle.loads(pickle.dumps(model))
    assert (restored.predict(RETURNS) == model.predict(RETURNS)).all()
    assert restored.result_.gap == model.result_.gap


def test_a_grid_search_over_a_pipeline_scores_each_fold_out_of_sample():
    holed = RETURNS.mask(RETURNS > 0.05)
    filled, measures = holed.fillna(0), [rbcp.ExpectedShortfall(0.8), rbcp.Volatility()]
    pipeline = make_pipeline(SimpleImputer(strategy="constant"), RiskBudgeting(budgets=BUDGETS))
    search = GridSearchCV(
        pipeline.set_output(transform="pandas"), {"riskbudgeting__measure": measures}, cv=TimeSeriesSplit(3)
    )
    search.fit(holed)
    for measure, score in zip(measures, search.cv_results_["split1_test_score"], strict=True):
        earned = filled[800:1200] @ rbcp.solve(rbcp.Scenarios(returns=filled[:800]), measure, BUDGETS).weights
        assert score == pytest.approx(earned.mean() / earned.std())
    assert search.best_estimator_[-1].result_.measure == search.best_params_["riskbudgeting__measure"]


def test_sample_weights_are_repeated_rows():
    counts = np.random.default_rng(0).integers(0, 4, len(RETURNS))
    weighted = RiskBudgeting().fit(RETURNS, sample_weight=counts)
    assert_allclose(
        weighted.weights_, RiskBudgeting().fit(RETURNS.to_numpy().repeat(counts, axis=0)).weights_, atol=1e-4
    )
    with pytest.raises(rbcp.InputError, match="not all zero"):
        RiskBudgeting().fit(RETURNS, sample_weight=0 * counts)


def test_polars_and_arrow_tables_with_a_date_column():
    import polars
    import pyarrow

    table, expected = pyarrow.Table.from_pandas(RETURNS.reset_index(names="date")), RiskBudgeting().fit(RETURNS)
    for data in (table, polars.from_arrow(table)):
        model = RiskBudgeting().fit(data)
        assert model.feature_names_in_.tolist() == list("ABCD")
        assert_allclose(model.predict(data), expected.predict(RETURNS), atol=1e-7)


@pytest.mark.parametrize("names", [list("ABCD"), [10, 20, 30, 40]])
def test_columns_in_another_order_are_refused(names):
    returns = RETURNS.set_axis(names, axis=1)
    with pytest.raises(ValueError, match="order"):
        RiskBudgeting().fit(returns).predict(returns[names[::-1]])


def test_a_failed_fit_leaves_no_old_weights():
    model = RiskBudgeting().fit(RETURNS)
    with pytest.raises(rbcp.NoSolutionError):
        model.fit(RETURNS.assign(A=0.0))
    with pytest.raises(NotFittedError):
        model.predict(RETURNS)


def test_in_skfolios_walk_forward_it_matches_skfolios_own_portfolios(stock_returns):
    from skfolio import RiskMeasure, optimization
    from skfolio.model_selection import WalkForward, cross_val_predict

    class Certified(RiskBudgeting, optimization.BaseOptimization):
        predict, score = optimization.BaseOptimization.predict, optimization.BaseOptimization.score
        portfolio_params = fallback = previous_weights = None
        raise_on_failure = True

    returns, walk = stock_returns.iloc[-780:, :6], WalkForward(train_size=600, test_size=60)
    ours = cross_val_predict(Certified(rbcp.ExpectedShortfall(0.9)), returns, cv=walk)
    theirs = cross_val_predict(optimization.RiskBudgeting(RiskMeasure.CVAR, cvar_beta=0.9), returns, cv=walk)
    assert len(ours) == 3
    assert Certified().fit(returns).score(returns) == pytest.approx(RiskBudgeting().fit(returns).score(returns))
    assert_allclose([fold.weights for fold in ours], [fold.weights for fold in theirs], atol=2e-4)
    assert ours.returns_df.index.equals(pd.Index(returns.index[600:]))


def test_without_scikit_learn_the_error_has_the_install_command():
    code = "import sys; sys.modules['sklearn'] = None; import rbcp.estimator"
    assert (
        'pip install ".[sklearn]"'
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
