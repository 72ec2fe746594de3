import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.cli import progress
from rbcp.risk.spelling import measure_usages
from tests.cli.running import close_to, refusal, shell, weights_of

SOLVE = "solve --prices simulated-prices.csv"
MOMENTS = "solve --covariance assumed-covariance.csv"


@pytest.fixture
def pair(samples):
    """The stocks lose three times what the bonds do, so parity holds a third as much of them."""
    Path("pair.csv").write_text("bonds,stocks\n" + "1,3\n-1,-3\n" * 50)
    return "solve --losses pair.csv --risk es:0.5"


def test_the_three_formats_have_the_closed_form(pair):
    document = shell(f"{pair} --format json").json
    assert document["weights"] == pytest.approx({"bonds": 0.75, "stocks": 0.25})
    assert document["shares"] == pytest.approx({"bonds": 0.5, "stocks": 0.5})
    assert (document["risk"], document["status"]) == (pytest.approx(1.5), "converged")
    assert document["gap"] <= 1e-9
    assert document["iterations"] >= 1
    table = pd.read_csv(io.StringIO(shell(f"{pair} --format csv").out), index_col=0)
    assert table["weight"].to_dict() == pytest.approx(document["weights"], rel=1e-15)
    assert shell(pair).out.splitlines()[1].split()[:5] == ["bonds", "75.00%", "50.00%", "50.00%", "0.7500"]


def test_amounts(pair):
    assert shell(f"{pair} --capital 1e3 --format json").json["exposures"]["bonds"] == pytest.approx(750)
    assert shell(f"{pair} --risk-appetite 3 --format json").json["exposures"]["bonds"] == pytest.approx(1.5)


@pytest.mark.parametrize("budgets", ["3,1", "stocks=1,Bonds=3", "'bonds = 75%, stocks = 25%'", "budgets.csv"])
def test_budgets(pair, budgets):
    Path("budgets.csv").write_text("asset,budget\nstocks,10\nbonds,30\n")
    assert weights_of(f"{pair} --budgets {budgets} --tol 1e-14") == pytest.approx({"bonds": 0.9, "stocks": 0.1})


def test_the_decimal_mark_of_the_data_does_not_garble_the_budgets(pair):
    line = f"{pair} --decimal , --budgets b.csv --format json"
    for budgets in ("bonds,0.75\nstocks,0.25\n", "bonds;1,125\nstocks;0,375\n", "bonds;3,750\nstocks;1,250\n"):
        Path("b.csv").write_text(budgets)
        assert shell(line).json["budgets"] == pytest.approx({"bonds": 0.75, "stocks": 0.25})
    Path("b.csv").write_text("bonds,1.125\nstocks,2\n")
    assert "one way with --decimal ," in refusal(line)


def test_every_form_of_the_data_gives_one_answer(returns, market, monkeypatch):
    expected = close_to(rbcp.solve(market))
    returns.to_parquet("returns.parquet")
    np.save("losses.npy", -returns.to_numpy())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(np.log1p(returns).to_csv().encode())))
    assert weights_of(SOLVE) == expected
    assert weights_of("solve --returns returns.parquet") == expected
    assert weights_of(f"solve --losses losses.npy --names {','.join(returns)}") == expected
    assert weights_of("solve --returns - --log-returns") == expected


def test_probabilities_stay_with_their_scenarios(returns):
    chances = pd.Series(np.linspace(0, 2 / len(returns), len(returns)), returns.index, name="probability")
    expected = close_to(rbcp.solve(rbcp.Scenarios(returns=returns, probabilities=chances)))
    returns.to_csv("oldest.csv")
    returns[::-1].to_csv("newest.csv")
    chances.to_csv("bare.csv", index=False)
    chances[::-1].to_csv("dated.csv")
    assert weights_of("solve --returns oldest.csv --probabilities bare.csv") == expected
    assert weights_of("solve --returns newest.csv --probabilities dated.csv") == expected
    for more in ("", "--log-returns", "--gaps drop-rows"):
        assert "no dates" in refusal(f"solve --returns newest.csv --probabilities bare.csv {more}")


def test_no_solution_and_infeasible_exit_with_3(returns):
    returns.assign(Cash=0.0001).to_csv("cash.csv")
    assert "'Cash'" in refusal("solve --returns cash.csv", code=3)
    assert "0.1" in refusal(f"{SOLVE} --max-weight 10%", code=3)


@pytest.mark.parametrize(("limit", "status"), [("max-iterations 2", "iteration_limit"), ("time-limit 0", "time_limit")])
def test_a_limit_exits_with_4_and_keeps_the_best_point(market, limit, status):
    outcome = shell(f"{SOLVE} --method kelley --{limit} --format json --output best.json --output best.csv")
    assert (outcome.code, outcome.json["status"]) == (4, status)
    assert f"Raise --{limit.split()[0]}" in outcome.err
    assert set(pd.read_csv("best.csv")["status"]) == {status}
    assert weights_of(f"{SOLVE} --start best.csv") == close_to(rbcp.solve(market))
    assert weights_of(f"{SOLVE} --start best.json --output best.json") == close_to(rbcp.solve(market))


def test_progress_is_for_long_runs_and_stays_off_standard_output(samples, monkeypatch):
    line = f"{SOLVE} --method kelley --format json"
    monkeypatch.setattr(progress, "PATIENCE", 3600)
    assert shell(line).err == ""
    verbose = shell(f"{line} --verbose")
    assert len(verbose.err.splitlines()) == verbose.json["iterations"] + 1
    monkeypatch.setattr(progress, "PATIENCE", 0)
    assert "lower bound" in shell(line).err
    assert shell(f"{line} --quiet").err == ""


def test_warnings_reach_the_terminal_and_the_files(samples):
    outcome = shell("solve --returns simulated-prices.csv --risk mad --format json --output book.xlsx")
    assert outcome.err.count("look like prices") == 1
    assert "look like prices" in outcome.json["warnings"][0]
    assert "look like prices" in pd.read_excel("book.xlsx", "summary", index_col=0)["value"]["Warning 1"]


@pytest.mark.parametrize("usage", measure_usages())
def test_every_measure_solves_and_verifies(samples, usage):
    name = usage.replace("[", ":").partition(":")[0]
    spelt = {"mean-std": "mean-std:2", "entropic": "entropic:50"}.get(name, name)
    solved = shell(f"{MOMENTS if name == 'var' else f'{SOLVE} --since 2023'} --risk {spelt} --output r.json")
    assert solved.code == 0, solved.err
    assert json.loads(Path("r.json").read_text())["settings"]["measure"].startswith(name)
    verified = shell("verify r.json")
    assert verified.code == 0, verified


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--method kelley --solver highs", "kelley"),
        ("--method rockafellar-uryasev", "rockafellar-uryasev"),
        ("--method sgd --variant multiplicative --steps 200 --batch-size 500 --seed 3", "sgd"),
    ],
)
def test_methods_on_scenarios(market, flags, method):
    document = shell(f"{SOLVE} {flags} --format json --output r.json").json
    assert document["settings"]["method"] == method
    assert document["weights"] == close_to(rbcp.solve(market), 0.02 if method == "sgd" else 1e-4)
    assert shell("verify r.json").code == 0


def test_the_options_of_a_method_reach_it(market):
    sgd = rbcp.SGD(variant="lagrangian", steps=50, batch_size=300, fresh_size=2000, horizon=2, seed=4)
    flags = "--variant lagrangian --steps 50 --batch-size 300 --fresh-size 2000 --horizon 2 --seed 4"
    expected = rbcp.solve(rbcp.markets.Gaussian().fit(market), method=sgd)
    assert weights_of(f"{SOLVE} --model gaussian --method sgd {flags}") == close_to(expected, 1e-9)
    moments = rbcp.Moments(covariance=rbcp.read_table("assumed-covariance.csv", "covariance"))
    steps = [rbcp.solve(moments, method=rbcp.FixedPoint(rate)).iterations for rate in (0.9, 0.5)]
    assert shell(f"{MOMENTS} --method fixed-point --rate 0.9 --format json").json["iterations"] == steps[0] != steps[1]


def test_moments(samples):
    Path("diagonal.csv").write_text(",a,b\na,0.01,0\nb,0,0.04\n")
    assert weights_of("solve --covariance diagonal.csv") == pytest.approx({"a": 2 / 3, "b": 1 / 3})
    market = rbcp.Moments(covariance=[[0.01, 0], [0, 0.04]], mean=[0.02, 0.08], names=["a", "b"], dof=5).scaled(0.25)
    line = "solve --covariance diagonal.csv --mean b=8%,a=2% --dof 5 --horizon 0.25 --risk es --format json"
    assert shell(line).json["risk"] == pytest.approx(rbcp.solve(market, rbcp.ExpectedShortfall()).risk)


def test_a_root_is_marked_and_not_verified(samples):
    Path("diagonal.csv").write_text(",a,b\na,0.01,0\nb,0,0.04\n")
    line = "solve --covariance diagonal.csv --mean 0.2,0.3 --risk mean-std:0.5"
    refusal(line, code=3)
    root = shell(f"{line} --method root --format json --output root.json")
    assert (root.code, root.json["status"], root.json["gap"]) == (0, "root", None)
    assert "no certificate" in refusal("verify root.json")


CONSTRAINTS = {
    "--max-weight 0.25 --min-weight Gold=15%": lambda: rbcp.WeightBounds({"Gold": 0.15}, 0.25),
    "--group-bounds 'Gold,Credit <= 0.2'": lambda: rbcp.GroupBounds(["Gold", "Credit"], upper=0.2),
    "--group-bounds '0.4<=Gold, Credit<=0.5'": lambda: rbcp.GroupBounds(["Gold", "Credit"], 0.4, 0.5),
    "--group-bounds '0.2 <= Gold'": lambda: rbcp.GroupBounds(["Gold"], 0.2),
    "--linear-bounds 'Gold=1,Credit=-2 >= 0'": lambda: rbcp.LinearBounds({"Gold": 1, "Credit": -2}, 0),
    "--linear-bounds 'assumed-means.csv == 5%'": lambda: rbcp.LinearBounds(
        pd.read_csv("assumed-means.csv", index_col=0), 0.05, 0.05
    ),
    "--min-return 2.2e-4": lambda: rbcp.MinReturn(2.2e-4),
    "--max-risk 'volatility <= 0.0038'": lambda: rbcp.MaxRisk(rbcp.Volatility(), 0.0038),
}


@pytest.mark.parametrize("flags", CONSTRAINTS)
def test_constraints_bind_and_verify(market, flags):
    expected = rbcp.solve(market, constraints=[CONSTRAINTS[flags]()])
    assert expected.multipliers
    assert weights_of(f"{SOLVE} {flags} --output r.json") == close_to(expected)
    verified = shell("verify r.json")
    assert (verified.code, "all are met" in verified.out) == (0, True), verified


@pytest.mark.parametrize("signs", ["US_Equity=-1", "-1,1,1,1,1,1,1"])
def test_signs(market, signs):
    assert weights_of(f"{SOLVE} --signs {signs} --output r.json") == close_to(
        rbcp.solve(market, signs={"US_Equity": -1})
    )
    assert shell("verify r.json").code == 0


def test_standard_errors_are_in_every_output(market):
    errors = rbcp.standard_errors(market, dependent=True)
    line = f"{SOLVE} --standard-errors --dependent --confidence 0.9 --precision 0.01"
    table = shell(f"{line} --output r.json --output r.csv --report r.html").out
    document = json.loads(Path("r.json").read_text())
    assert document["standard_errors"] == pytest.approx(errors.to_dict(), rel=1e-3)
    assert document["intervals"]["upper"] == pytest.approx((errors.weights + 1.6449 * errors).to_dict(), rel=1e-3)
    assert document["scenarios_needed"] == pytest.approx(errors.scenarios_needed(0.01, 0.9), rel=1e-2)
    assert pd.read_csv("r.csv")["standard_error"].tolist() == pytest.approx(errors.tolist(), rel=1e-3)
    shown = f"{document['standard_errors']['Gold']:.2%}"
    assert shown in table
    assert shown in Path("r.html").read_text(encoding="utf-8")


def test_the_weights_outlive_error_bars_that_fail(samples):
    outcome = shell(f"{SOLVE} --standard-errors --block 9999 --format json")
    assert (outcome.code, outcome.json["status"]) == (2, "converged")


def test_names_stay_text_in_every_output(returns):
    names = ["<b>", "[red]", "$x$", "=1+1", "a,b", "Öl", "\x1b[31m"]
    returns.set_axis(names, axis=1).to_parquet("odd.parquet")
    files = "--output r.csv --output r.xlsx --output r.json --plot-weights w.svg"
    outcome = shell(f"solve --returns odd.parquet {files}")
    assert [row.split()[0] for row in outcome.out.splitlines()[1:8]] == [*names[:-1], "\\x1b[31m"]
    assert list(json.loads(Path("r.json").read_text())["weights"]) == names
    assert "\n=1+1" not in Path("r.csv").read_text(encoding="utf-8")
    assert "<b>" not in Path("w.svg").read_text(encoding="utf-8").replace("<!-- <b> -->", "")
    assert pd.read_excel("r.xlsx")["asset"].tolist()[:6] == names[:6]


def test_an_output_that_fails_does_not_cost_the_others(samples):
    Path("r.json").symlink_to("nowhere/r.json")
    outcome = shell(f"{SOLVE} --output r.json --plot-losses l.png --plot-convergence c.pdf")
    assert (outcome.code, "converged" in outcome.out, "r.json" in outcome.err) == (2, True, True)
    assert (Path("l.png").read_bytes()[1:4], Path("c.pdf").read_bytes()[1:4]) == (b"PNG", b"PDF")


def test_demo(samples):
    outcome = shell("demo --format json")
    assert (outcome.code, outcome.json["status"]) == (0, "converged")
    assert list(outcome.json["shares"].values()) == pytest.approx([1 / 25] * 25, abs=1e-4)


def test_decompose(samples):
    Path("four.csv").write_text("a,b\n4,0\n0,1\n-2,-1\n2,3\n")
    document = shell("decompose --losses four.csv --weights 0.5,0.5 --risk es:0.5 --format json").json
    assert (document["risk"], document["contributions"]) == (2.25, {"a": 1.5, "b": 0.75})


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_decompose_takes_what_solve_wrote(samples, suffix):
    solved = shell(f"{SOLVE} --budgets policy-budgets.csv --output r.{suffix} --format json").json
    held = shell(f"decompose --prices simulated-prices.csv --weights r.{suffix} --format json").json
    assert (held["weights"], held["risk"]) == (solved["weights"], pytest.approx(solved["risk"]))
