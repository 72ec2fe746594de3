import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.cli.running import close_to, refusal, shell, weights_of

SOLVE = "solve --prices simulated-prices.csv"
CLASSES = "--groups classes.csv --group-budgets"


def table(name):
    return pd.read_csv(name, index_col=0)


def test_each_flag_is_the_librarys_argument(market):
    classes, loadings, held = table("classes.csv")["class"], table("loadings.csv"), table("holdings.csv")["amount"]
    stresses = table("stresses.csv")
    cases = {
        f"{CLASSES} 3,2,1": {"budgets": rbcp.GroupBudgets([3, 2, 1], classes)},
        f"{CLASSES} equal --within least-risk": {"budgets": rbcp.GroupBudgets(None, classes, "least-risk")},
        f"{CLASSES} equal --within Gold=3,Commodities=1": {
            "budgets": rbcp.GroupBudgets(None, classes, {"Gold": 3, "Commodities": 1})
        },
        "--loadings loadings.csv --factor-budgets growth=2,rates=1 --signs free --max-gross 1.2": {
            "budgets": rbcp.FactorBudgets([2, 1, 0], loadings),
            "signs": "free",
            "constraints": [rbcp.MaxGross(1.2)],
        },
        "--loadings loadings.csv --factor-budgets equal --asset-part 30%": {
            "budgets": rbcp.FactorBudgets(None, loadings, 0.3)
        },
        "--max-weight 0.3 --proportional": {"constraints": [rbcp.WeightBounds(upper=0.3)], "proportional": True},
        "--signs Gold=-1 --normalise gross": {"signs": {"Gold": -1}, "normalise": "gross"},
        "--holdings holdings.csv --max-turnover 30%": {"constraints": [rbcp.MaxTurnover(held, 0.3)]},
        "--benchmark holdings.csv --max-tracking-error 0.002": {"constraints": [rbcp.MaxTrackingError(held, 0.002)]},
        "--stresses stresses.csv --stresses 'gold: Gold=-10%' --stress-probability 1%": {
            "market": market.with_stress(stresses).with_stress({"gold": {"Gold": -0.1}}, 0.01)
        },
    }
    for flags, arguments in cases.items():
        expected = rbcp.solve(**{"market": market, "measure": "volatility"} | arguments)
        assert weights_of(f"{SOLVE} --risk volatility {flags}") == close_to(expected, 1e-4), flags


def test_a_problem_file_spells_out_groups_loadings_and_stresses(market):
    Path("p.toml").write_text("""
        prices = "simulated-prices.csv"
        columns = ["US_Equity", "Treasuries", "Gold"]
        groups = { risky = ["US_Equity", "Gold", "Credit"], safe = "Treasuries" }
        group_budgets = { risky = 3, safe = 1 }
        loadings = { growth = { US_Equity = 1, Gold = 0 }, rates = { Treasuries = 1 } }
        [stresses."rates shock"]
        Treasuries = "-6%"
        Credit = -0.08
        probability = 0.002
    """)
    found = shell("run p.toml --format json").json
    assert found["by_group"]["risky"]["share"] == pytest.approx(0.75, abs=1e-4)
    assert found["by_factor"]["rates"]["exposure"] == found["weights"]["Treasuries"]
    assert found["stresses"] == [{"name": "rates shock", "probability": 0.002, "returns": {"Treasuries": -0.06}}]
    spelt = shell("run p.toml --format json --groups 'risky=US_Equity,Gold; safe=Treasuries'").json
    assert spelt["weights"] == found["weights"]


def test_loadings_are_regressed_on_the_history_even_under_a_model(market, returns):
    factors = pd.DataFrame({"growth": returns["US_Equity"], "rates": returns["Treasuries"]})
    factors[::-1].to_csv("factors.csv")
    expected = rbcp.factor_loadings(market, factors)["growth"]
    line = "decompose --prices simulated-prices.csv --weights Credit=1 --factor-returns factors.csv --format json"
    for model in ("", "--model gaussian --scenarios 500"):
        assert shell(f"{line} {model}").json["by_factor"]["growth"]["exposure"] == pytest.approx(expected["Credit"])


def test_the_ready_problem_meets_every_limit_in_its_trade_list(returns):
    outcome = shell("run rebalance.toml")
    assert outcome.code == 0, outcome.err
    trades, book = table("rebalance-trades.csv"), table("book.csv")["amount"]
    assert trades["held"].tolist() == book.tolist()
    assert trades["trade"][:-1].abs().sum() == pytest.approx(0.25e7, abs=5)
    assert trades.loc["Credit", "trade"] == 0
    stresses = table("stresses.csv")
    chances = np.append(np.full(len(returns), (1 - 0.0015) / len(returns)), stresses.pop("probability"))
    gains = pd.concat([returns, stresses]) @ trades["target"][:7]
    assert np.sqrt(252 * np.cov(gains, aweights=chances, ddof=0)) == pytest.approx(1e6)
    sheets = pd.read_excel("rebalance-result.xlsx", None, engine="openpyxl")
    assert list(sheets) == ["weights", "summary", "by_group", "by_factor", "tail", "trades"]
    for part in ("Legacy_Fund", "real assets", "inflation", "rates shock"):
        assert part in outcome.out
        assert part in Path("rebalance-report.html").read_text(encoding="utf-8")

    document = json.loads(Path("rebalance-result.json").read_text())
    document["trades"]["assets"]["Gold"]["trade"] += 1
    Path("changed.json").write_text(json.dumps(document))
    failures = shell("verify changed.json --format json").json["failures"]
    assert failures == ["derived: the saved trades do not follow from the weights"]


def test_a_volatility_out_of_reach_of_the_turnover_is_refused(samples):
    line = f"{SOLVE} --risk volatility --holdings holdings.csv --volatility 30%"
    assert "Raise --max-turnover" in refusal(f"{line} --max-turnover 0.2", 3)
    assert shell(f"{line} --max-turnover 4 --format json").json["trades"]["volatility"] == pytest.approx(0.3)


def test_a_book_that_is_levered_far_is_not_taken_for_amounts(samples):
    line = f"{SOLVE} --risk volatility --holdings Treasuries=400,Credit=200,Cash=-500 --max-turnover"
    assert "turnover" in refusal(f"{line} 2", 3)  # Weights that sum to 1 sell 5 times the capital.
    assert shell(f"{line} 2 --volatility 35% --format json").json["trades"]["turnover"] == pytest.approx(2, abs=1e-5)


def test_the_horizon_divides_the_periods_of_the_data(samples):
    line = "solve --covariance assumed-covariance.csv --volatility 10%"
    assert "Give --periods-per-year" in refusal(line)
    for horizon in ("", "--horizon 0.25"):
        amounts = pd.Series(shell(f"{line} --periods-per-year 1 {horizon} --format json").json["exposures"])
        assert amounts @ table("assumed-covariance.csv") @ amounts == pytest.approx(0.01)


def test_an_excluded_holding_is_sold_off_and_its_class_keeps_its_budget(samples):
    found = shell(f"{SOLVE} {CLASSES} 2,1,1 --exclude EM_Equity --holdings holdings.csv --format json").json
    assert found["trades"]["assets"]["EM_Equity"]["trade"] == -1e6
    assert found["by_group"]["equity"]["share"] == pytest.approx(0.5, abs=1e-4)


def test_a_run_that_was_stopped_writes_no_orders(samples):
    outcome = shell(f"{SOLVE} --holdings holdings.csv --trades t.csv --method kelley --max-iterations 3")
    assert (outcome.code, Path("t.csv").exists()) == (4, False)


def test_compare_writes_a_report(samples):
    line = f"compare --prices simulated-prices.csv {CLASSES} 2,1,1 --portfolio risk-budgeting,gmv --report c.html"
    found = shell(f"{line} --holdings holdings.csv --max-turnover 0.4 --title '<b>' --format json").json
    for portfolio in found["portfolios"].values():
        trades = pd.Series(portfolio["weights"]).sub(table("holdings.csv")["amount"] / 1e7, fill_value=0)
        assert trades.abs().sum() == pytest.approx(0.4, abs=1e-6)
    page = Path("c.html").read_text(encoding="utf-8")
    for part in ("&lt;b&gt;", "equity 50%", "at most 40.00%", "Shares of the risk by group", "<img"):
        assert part in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--group-budgets equal", "needs --groups"),
        ("--factor-budgets equal", "needs --loadings or --factor-returns"),
        (f"{CLASSES} equal --budgets 1", "exclude each other"),
        ("--within least-risk", "goes with --group-budgets"),
        ("--asset-part 0.1", "goes with --factor-budgets"),
        ("--max-turnover 0.1", "needs --holdings"),
        ("--max-tracking-error 0.1", "needs --benchmark"),
        ("--max-leverage 2", "goes with --volatility"),
        ("--risk-appetite 5 --volatility 0.1", "not with --risk-appetite"),
        ("--stresses Gold=-0.1", "has no name"),
        ("--stresses 'a: Gold=-0.1'", "Give --stress-probability"),
        ("--stress-probability 0.1", "goes with --stresses"),
        ("--signs fre", "also takes free"),
        ("--groups a=Gold,b=Credit", "is not a group"),
        ("--plot-groups g.png", "goes with --groups"),
        ("--holdings book.csv --trades book.csv", "would overwrite"),
    ],
)
def test_flags_that_cannot_work_are_refused(samples, flags, message):
    assert message in refusal(f"{SOLVE} {flags}")


@pytest.mark.parametrize(
    "text",
    [
        "Stress;Note;Gold;Credit;Prob\n2008;worst;-10%;(5,5%);0,1%\n1994;;0;-2%;0,2%\nTotal;;-10%;-7,5%;0,3%\n",
        "asset,2008,1994\nGold,-0.1,\nCredit,-0.055,-0.02\nprobability,0.001,0.002\n",
        "Gold,Credit,probability,stress\n-0.1,-0.055,0.001,2008\n0,-0.02,0.002,1994\n",
        "scenario,Gold,Credit,probability\n2008,-0.1,-0.055,0.001\n1994,0,-0.02,0.002\n",
    ],
)
def test_a_file_of_stresses_as_people_save_it(samples, text):
    Path("s.csv").write_text(text)
    found = shell(f"{SOLVE} --risk volatility --stresses s.csv --format json").json["stresses"]
    assert {each["name"]: (each["probability"], each["returns"]) for each in found} == {
        "2008": (0.001, {"Gold": -0.1, "Credit": -0.055}),
        "1994": (0.002, {"Credit": -0.02}),
    }


def test_a_sampler_keeps_the_period_of_its_history(samples):
    line = f"{SOLVE} --model gaussian --horizon 5 --method sgd --steps 50 --fresh-size 1000 --volatility 10%"
    assert shell(f"{line} --format json").json["asked"]["exposures"]["periods_per_year"] == 252 / 5
