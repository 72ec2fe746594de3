import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rbcp
from tests.backtesting.histories import daily_prices
from tests.cli.running import rbcp_command, shell

PRICES = daily_prices(420).rename_axis("Date")
PRICES.iloc[:150, 0] = PRICES.iloc[380:, 3] = np.nan


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    return lambda options: rbcp_command("backtest", "--prices", "prices.csv", *options.split())


def test_the_command_gives_what_the_library_does(backtest):
    outcome = backtest(
        "--strategy sdrp,risk-budgeting --strategy ew --window 6m --rebalance quarterly --risk es:0.9 "
        "--budgets 1,1,2,2 --max-weight 0.6 --costs 0.1% --threshold 1% --risk-free 2% --model student-t "
        "--dof 6 --scenarios 500 --horizon 2 --seed 3 --by year --against ew --holding-periods 6 --format json"
    )
    expected = rbcp.backtest(
        ["sdrp", "risk-budgeting", "ew"],
        prices=PRICES,
        window=126,
        rebalance="quarterly",
        measure=rbcp.ExpectedShortfall(0.9),
        budgets=[1, 1, 2, 2],
        constraints=[rbcp.WeightBounds(upper=0.6)],
        costs=0.001,
        threshold=0.01,
        risk_free=0.02,
        model=rbcp.markets.StudentT(dof=6),
        scenarios=500,
        horizon=2,
        seed=3,
    )
    document = outcome.json
    assert (outcome.code, outcome.err) == (0, "")
    assert_allclose(pd.DataFrame(document["statistics"]).T, expected.statistics(), rtol=1e-6)
    assert_allclose(pd.DataFrame(document["periods"]["2019"]).T, expected.statistics("year").loc[2019], rtol=1e-6)
    assert_allclose(pd.DataFrame(document["sharpe_test"]).T, expected.sharpe_test("ew"), rtol=1e-5)
    assert_allclose(pd.DataFrame(document["weights"]["sdrp"]).T, expected.weights["sdrp"], atol=1e-8)
    assert list(document["holding_periods"]["2018-06-29"]) == ["sdrp", "risk-budgeting", "ew"]


def test_tables_a_report_and_a_workbook(backtest, tmp_path):
    outcome = backtest(
        "--strategy ew,gmv --window 100 --period winter=2018-12..2019-02 --period 2019 --against gmv --level 0.99 "
        "--holding-periods 3 --report page.html --output all.xlsx"
    )
    assert outcome.code == 0
    for text in ("ES 99%", "Sharpe ratios against gmv", "winter", "Holding periods of 3 months"):
        assert text in outcome.out
        assert text in (tmp_path / "page.html").read_text(encoding="utf-8")
    wealth = pd.read_excel("all.xlsx", "wealth", index_col=0)
    assert_allclose(wealth, rbcp.backtest(["ew", "gmv"], prices=PRICES, window=100).wealth, rtol=1e-7)


def test_a_levered_book_by_class_against_a_mix_by_flags_and_by_keys(backtest, tmp_path):
    (tmp_path / "rates.csv").write_text("Date,Bills\n2018-01-01,0.01\n2018-09-03,\n2019-01-01,0.03\n")
    settings = {
        "strategy": "sdrp",
        "mix": "B=60%,C=40%",
        "window": 100,
        "groups": "risky=A,B;safe=C,D",
        "group_budgets": "risky=3,safe=2",
        "max_turnover": "5%",
        "volatility": "sdrp=25%",
        "max_leverage": 2.5,
        "risk_free": "rates.csv",
        "borrow_spread": "0.5%",
        "lag": 1,
        "longest_halt": 3,
        "format": "json",
    }
    outcome = backtest(" ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items()))
    lines = [f"{key} = {value!r}" for key, value in {"command": "backtest", "prices": "prices.csv", **settings}.items()]
    (tmp_path / "book.toml").write_text("\n".join(lines))
    assert rbcp_command("run", "book.toml").json == outcome.json
    groups = {"risky": ["A", "B"], "safe": ["C", "D"]}
    expected = rbcp.backtest(
        ["sdrp", {"B": 0.6, "C": 0.4}],
        prices=PRICES,
        window=100,
        budgets=rbcp.GroupBudgets([3, 2], groups),
        constraints=[rbcp.MaxTurnover(None, 0.05)],
        volatility={"sdrp": 0.25},
        max_leverage=2.5,
        risk_free={"2018-01-01": 0.01, "2019-01-01": 0.03},
        borrow_spread=0.005,
        lag=1,
        longest_halt=3,
    )
    document = outcome.json
    assert_allclose(pd.DataFrame(document["wealth"]).T, expected.wealth, rtol=1e-6)
    assert_allclose(pd.DataFrame(document["leverage"]).T, expected.leverage, atol=1e-5)
    realised = expected.risk_shares("60/40", groups=groups, realised=True)
    assert_allclose(pd.DataFrame(document["realised_by_group"]["60/40"]).T, realised, atol=1e-8)


def test_signs_and_a_mix_by_position(backtest):
    weights = backtest("--strategy sdrp --mix 0,0.5,0.5,0 --signs C=-1 --window 100 --format json").json["weights"]
    assert weights["sdrp"]["2018-06-29"]["C"] < 0
    assert weights["50/50"]["2018-06-29"] == {"A": 0, "B": 0.5, "C": 0.5, "D": 0}


def test_a_file_for_each_asset_and_rates_in_percent(backtest, tmp_path):
    for name, column in PRICES.items():
        column.dropna().to_csv(f"{name}.csv")
    (tmp_path / "bills.csv").write_text("Date,Bills\n2018-01-01,1.5\n2019-01-01,2.5\n")
    line = "--strategy ew --window 100 --max-leverage 0.5 --format json --risk-free bills.csv"
    assert "FILE#percent=true" in backtest(line).err
    joined = shell(f"backtest --prices A.csv --prices B.csv --prices C.csv --prices D.csv {line}#percent=true")
    rates = {"2018-01-01": 0.015, "2019-01-01": 0.025}
    expected = rbcp.backtest("ew", prices=PRICES, window=100, max_leverage=0.5, risk_free=rates)
    assert_allclose(pd.DataFrame(joined.json["wealth"]).T, expected.wealth)


def test_csv_by_year(backtest):
    table = pd.read_csv(
        io.StringIO(backtest("--strategy ew --window 100 --by year --format csv").out), index_col=[0, 1]
    )
    assert_allclose(table, rbcp.backtest("ew", prices=PRICES, window=100).statistics("year"))


def test_a_problem_file_with_a_universe_and_a_failed_window(backtest, tmp_path):
    (tmp_path / "members.csv").write_text("Date,A,B,C\n2018-01-01,1,0,0\n2018-06-01,0,1,1\n")
    (tmp_path / "study.toml").write_text(
        'command = "backtest"\nprices = "prices.csv"\nuniverse = "members.csv"\nstrategy = ["ew"]\n'
        'window = 100\nformat = "json"\n'
    )
    outcome = rbcp_command("run", "study.toml")
    assert outcome.code == 0
    assert "failed at 2 of" in outcome.err
    assert [failure["date"] for failure in outcome.json["failures"]] == ["2018-05-22", "2018-05-31"]
    assert outcome.json["weights"]["ew"]["2018-05-31"]["A"] is None
    assert outcome.json["weights"]["ew"]["2018-06-29"] == {"A": 0, "B": 0.5, "C": 0.5, "D": 0}


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("", 2, "--window"),
        ("--window 100 --strategy best", 2, "Unknown strategy"),
        ("--window 100 --against ew", 2, "--against"),
        ("--window 100 --by year --period 2019", 2, "one of them"),
        ("--window 100 --groups x=Y,Z", 2, "none of the assets"),
        ("--window 100 --mix A=60,B=40", 2, "60% is 0.6"),
        ("--window 100 --volatility 10", 2, "10% is 0.1"),
        ("--window 100 --dof 5", 2, "--model student-t"),
        ("--window 100 --gaps refuse", 2, "'A'"),
        ("--window 100 --max-weight 0.1", 3, "Every window failed"),
    ],
)
def test_errors_have_their_exit_codes(backtest, options, code, message):
    outcome = backtest(options)
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err


def test_a_period_outside_the_dates_does_not_cost_the_run(backtest):
    outcome = backtest("--strategy ew --window 100 --period 1990 --format json")
    assert (outcome.code, list(outcome.json["statistics"])) == (2, ["ew"])
    assert "holds no date" in outcome.err


def test_carrying_forward_keeps_listings_and_delistings(samples):
    prices = pd.read_csv("simulated-prices.csv", index_col=0)
    prices.iloc[:400, 0] = prices.iloc[-300:, 1] = float("nan")
    prices.iloc[500, 2] = prices.iloc[499, 2]
    prices.to_csv("filled.csv")
    prices.iloc[500, 2] = float("nan")
    prices.to_csv("holiday.csv")
    line = "backtest --strategy ew --window 100 --format json --prices"
    carried = shell(f"{line} holiday.csv --gaps carry-forward --report page.html")
    assert carried.json == shell(f"{line} filled.csv").json
    assert "into 1 gap" in carried.err
    assert "into 1 gap" in Path("page.html").read_text(encoding="utf-8")


def test_portfolios_go_by_their_names_too(samples):
    names = "equal-weights,ew,minimum-variance,gmv,maximum-sharpe,msr,minimum-risk:volatility,minimum-risk"
    line = "--prices simulated-prices.csv --format json"
    run = shell(f"backtest {line} --window 2y --rebalance yearly --strategy {names}").json
    compared = shell(f"compare {line} --portfolio {names}").json["portfolios"]
    for found in (run["weights"], compared):
        assert [found[name] for name in names.split(",")[:6:2]] == [found[name] for name in ("ew", "gmv", "msr")]
    assert run["weights"]["minimum-risk"] != run["weights"]["gmv"]
    for date, weights in run["weights"]["gmv"].items():
        assert run["weights"]["minimum-risk:volatility"][date] == pytest.approx(weights, abs=1e-6)
