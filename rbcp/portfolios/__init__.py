"""Portfolios to compare with risk budgeting, and those between it and mean-variance."""

from rbcp.portfolios.budgeted import BudgetingPath, risk_budgeted_mean_variance, risk_budgeting_path
from rbcp.portfolios.comparison import Comparison, compare
from rbcp.portfolios.least_risk import generalised_mean, minimum_risk
from rbcp.portfolios.markowitz import maximum_sharpe, mean_variance, minimum_variance, tracking_error
from rbcp.portfolios.optimum import Optimum
from rbcp.portfolios.simple import equal_weights, inverse_risk
from rbcp.portfolios.summary import gini

__all__ = [
    "BudgetingPath",
    "Comparison",
    "Optimum",
    "compare",
    "equal_weights",
    "generalised_mean",
    "gini",
    "inverse_risk",
    "maximum_sharpe",
    "mean_variance",
    "minimum_risk",
    "minimum_variance",
    "risk_budgeted_mean_variance",
    "risk_budgeting_path",
    "tracking_error",
]
