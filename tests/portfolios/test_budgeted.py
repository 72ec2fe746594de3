"""The path from risk budgeting to the frontier."""

import numpy as np
import pytest

import rbcp
from rbcp import portfolios
from tests.mandate.conic import conic_budgeting, conic_least_risk, random_returns
from tests.paper_cases import CASES, covariance_of, mean_returns_of

END = CASES["costa2025_mean_variance_10"]
PAPER = rbcp.Moments(covariance=covariance_of(END["inputs"]), mean=mean_returns_of(END["inputs"]))
RETURNS, ES = random_returns(8), rbcp.ExpectedShortfall(0.8)


def test_the_path_has_the_shape_of_the_papers_figure(tmp_path):
    path = portfolios.risk_budgeting_path(PAPER, max_risk=0.1, points=12)
    summary, line, inner = path.summary, path.interpolation, slice(1, -1)
    parity = CASES["costa2025_table1_risk_parity"]["recomputed"]["weights"]
    assert path.weights.iloc[0].tolist() == pytest.approx(parity, abs=1e-5)
    assert path.weights.iloc[-1].tolist() == pytest.approx(END["recomputed"]["weights"], abs=1e-8)
    assert summary["expected_return"].tolist() == pytest.approx(path.floors, abs=1e-9)
    assert summary["budget_distance"].is_monotonic_increasing
    assert summary["risk"].max() <= 0.1 + 1e-9
    assert (summary["budget_distance"] < line["budget_distance"]).iloc[inner].all()
    assert (summary["risk"] > line["risk"]).iloc[inner].all()
    plane, cost = path.plot(tmp_path / "path.png").axes
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")
    assert plane.lines[0].get_xdata()[[0, -1]].tolist() == pytest.approx([0.0651098, 0.1], abs=1e-6)
    assert cost.lines[1].get_ydata().tolist() == summary["budget_distance"].tolist()
    assert len(repr(path).splitlines()) == 13


@pytest.mark.parametrize("capped", [False, True])
def test_the_path_under_shortfall_agrees_with_a_conic_solver(capped):
    market, bounds = rbcp.Scenarios(returns=RETURNS), [rbcp.WeightBounds(upper=0.6)]
    cap = 1.02 * rbcp.solve(market, ES).risk if capped else None
    path = portfolios.risk_budgeting_path(market, ES, max_risk=cap, points=4, constraints=bounds)
    stated = [*bounds, rbcp.MinReturn(path.floors[2]), *([rbcp.MaxRisk(ES, cap)] if capped else [])]
    assert path.results[2].upper_bound == pytest.approx(
        conic_budgeting(RETURNS, ES, np.full(6, 1 / 6), stated)[1], 1e-7
    )
    for floor, risk in path.frontier["risk"].iloc[:-1].items():
        assert risk == pytest.approx(conic_least_risk(RETURNS, ES, [*bounds, rbcp.MinReturn(floor)]), rel=1e-6)
    if capped:
        assert conic_least_risk(RETURNS, ES, [*bounds, rbcp.MinReturn(path.floors[-1])]) == pytest.approx(cap, 1e-7)
    else:
        assert path.floors[-1] == pytest.approx(np.sort(market.expected_returns)[-2:] @ [0.4, 0.6])


def test_an_asset_without_a_budget_stays_out():
    path = portfolios.risk_budgeting_path(PAPER, budgets=[1, 1, 1, 1, 0], points=3)
    assert path.weights[4].tolist() == [0, 0, 0]
    assert path.floors[-1] == pytest.approx(0.12)


def test_a_path_needs_points_and_returns_to_gain():
    with pytest.raises(rbcp.InputError, match="points"):
        portfolios.risk_budgeting_path(PAPER, points=1)
    with pytest.raises(rbcp.InputError, match="no path"):
        portfolios.risk_budgeting_path(rbcp.Moments(covariance=np.eye(2), mean=[0.1, 0.1]))
