"""``rbcp compare``."""

import io

import pandas as pd
import pytest

import rbcp
from rbcp import portfolios
from tests.cli.running import rbcp_command, shell
from tests.mandate.conic import random_returns

FRAME = pd.DataFrame(random_returns(10, assets=4, rows=600), columns=list("ABCD"))
MARKET = rbcp.Scenarios(returns=FRAME)


@pytest.fixture
def compare(tmp_path):
    FRAME.to_csv(tmp_path / "returns.csv", index=False)
    return lambda line, *more: rbcp_command("compare", "--returns", tmp_path / "returns.csv", *line.split(), *more)


def test_the_default_is_a_table_and_a_plot(compare, tmp_path):
    outcome = compare("--plot", tmp_path / "all.svg")
    assert outcome.code == 0
    names = ["risk-budgeting", "equal-weights", "inverse-risk", "minimum-risk", "minimum-variance", "maximum-sharpe"]
    assert outcome.out.splitlines()[0].split() == ["weight", *names]
    assert "maximum-sharpe" in (tmp_path / "all.svg").read_text()


def test_each_portfolio_is_the_librarys(compare):
    cap = {"constraints": [rbcp.WeightBounds(upper=0.45)]}
    volatility = 1.05 * portfolios.minimum_variance(MARKET, **cap).risk
    expected = {
        "risk-budgeting:evar:0.7": rbcp.solve(MARKET, rbcp.EVaR(0.7), **cap),
        "minimum-risk": portfolios.minimum_risk(MARKET, rbcp.ExpectedShortfall(0.9), **cap),
        "inverse-risk:volatility": portfolios.inverse_risk(MARKET, rbcp.Volatility()),
        "maximum-sharpe": portfolios.maximum_sharpe(MARKET, risk_free=1e-4, **cap),
        "mean-variance": portfolios.mean_variance(MARKET, max_volatility=volatility, **cap),
        "risk-budgeted-mean-variance": portfolios.risk_budgeted_mean_variance(MARKET, max_volatility=volatility, **cap),
        "tracking-error": portfolios.tracking_error(MARKET, rbcp.solve(MARKET, rbcp.Volatility()), 0.002, **cap),
        "generalised-mean:mad": portfolios.generalised_mean(
            MARKET, rbcp.MeanAbsoluteDeviation(), order=0, bound=0.24, **cap
        ),
        "weights": rbcp.decompose(MARKET, {"A": 0.6, "B": 0.4}),
    }
    outcome = compare(
        f"--portfolio {','.join(list(expected)[:-1])} --weights A=0.6,B=0.4 --risk es:0.9 --max-weight 0.45 --order 0 "
        f"--bound 0.24 --risk-free 1e-4 --max-volatility {volatility} --max-tracking-error 0.002 --format json"
    )
    assert "do not apply to inverse-risk" in outcome.err
    assert outcome.json["measure"] == "es:0.9"
    for name, portfolio in expected.items():
        assert outcome.json["portfolios"][name]["weights"] == pytest.approx(portfolio.weights.to_dict(), abs=1e-6)


def test_csv_has_a_row_a_portfolio(compare):
    table = pd.read_csv(io.StringIO(compare("--portfolio equal-weights --format csv").out), index_col="portfolio")
    assert table.loc["equal-weights", "weight C"] == 0.25
    assert table.loc["equal-weights", "expected_return"] == pytest.approx(FRAME.mean(axis=None))


def test_a_portfolio_without_a_solution_does_not_cost_the_others(compare):
    unasked = compare("--risk-free 1")
    assert (unasked.code, "maximum-sharpe" in unasked.out) == (0, False)
    assert "maximum-sharpe is left out" in unasked.err
    asked = compare("--portfolio maximum-sharpe,equal-weights --risk-free 1")
    assert (asked.code, "equal-weights" in asked.out) == (3, True)
    impossible = compare("--max-weight 0.2")
    assert (impossible.code, impossible.err.count("No portfolio meets")) == (3, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--portfolio minimum-varience", "minimum-variance"),
        ("--portfolio equal-weights:es", "takes no measure"),
        ("--portfolio mean-variance", "needs one of"),
        ("--portfolio tracking-error", "--max-tracking-error"),
        ("--portfolio generalised-mean --order inf", "--bound"),
        ("--risk-aversion 3", "read only by mean-variance"),
    ],
)
def test_bad_options(compare, line, message):
    outcome = compare(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_the_period_is_plain(samples):
    line = "compare --prices simulated-prices.csv --portfolio ew --risk-free"
    yearly, daily = shell(f"{line} 0.03"), shell(f"{line} 0.00001")
    assert "exceeds the expected return of every asset" in yearly.err
    assert daily.err == ""
    assert "over one day, not annualised" in daily.out


def test_a_stopped_solve_promises_no_output_and_no_flag_that_are_missing(compare, monkeypatch):
    def stopped_by(error):
        def build(*_):
            raise error("Stopped; the error's .result has the best point. Use tol=1e-07, which is within reach.")

        monkeypatch.setattr("rbcp.cli.compare._build", build)
        return compare("--portfolio risk-budgeting")

    stalled, interrupted = stopped_by(rbcp.NotConvergedError), stopped_by(rbcp.errors.Interrupted)
    assert (stalled.code, interrupted.code) == (4, 130)
    assert "rbcp solve has --tol" in stalled.err
    assert "the output has" not in stalled.err + interrupted.err
