import json
import shutil
from pathlib import Path

import pytest

from tests.cli.running import ROOT, refusal, shell, weights_of

PRICES = 'prices = "simulated-prices.csv"\n'


@pytest.mark.parametrize("problem", sorted((ROOT / "scenarios").glob("*.toml")), ids=lambda path: path.name)
def test_every_problem_in_scenarios_solves_and_verifies(samples, problem):
    outcome = shell(f"run {problem.name} --output result.json")
    assert outcome.code == 0, outcome.err
    assert shell("verify result.json").code == 0


def test_the_sample_files_are_what_their_script_writes(samples):
    import pandas as pd

    script = samples / "make_samples.py"
    exec(script.read_text(), {"__file__": str(script)})
    for name in ("simulated-prices.csv", "assumed-covariance.csv", "assumed-means.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(name), pd.read_csv(ROOT / "scenarios" / name), atol=1e-3)


def test_keys_are_flags(samples):
    Path("p.toml").write_text(
        PRICES + 'since = 2020-01-01\nrisk = "evar:0.9"\nbudgets = [3, 1, 1, 1, 1, 1, 1]\nmax-weight = "30%"\n'
        'signs = { Commodities = -1 }\nlinear_bounds = "Gold=1,Credit=-1 >= 0"\n'
        '[[group_bounds]]\nassets = ["US_Equity", "EU_Equity"]\nupper = 0.25\n'
        '[[max_risk]]\nmeasure = "volatility"\nvalue = 0.02\n'
    )
    flags = (
        "--since 2020-01-01 --risk evar:0.9 --budgets 3,1,1,1,1,1,1 --max-weight 0.3 --signs Commodities=-1 "
        "--linear-bounds 'Gold=1,Credit=-1 >= 0' --group-bounds US_Equity,EU_Equity<=0.25 --max-risk volatility<=0.02"
    )
    from_file = shell("run p.toml --format json").json
    from_flags = shell(f"solve --prices simulated-prices.csv {flags} --format json").json
    assert from_file | {"history": None} == from_flags | {"history": None}
    assert len(from_file["settings"]["constraints"]) == 4


def test_paths_start_at_the_file_and_flags_override_it(samples, monkeypatch):
    Path("scenarios/p.toml").write_text(PRICES + 'risk = "evar"\noutput = "r.json"\n')
    Path("simulated-prices.csv").unlink()
    assert shell("run scenarios/p.toml --risk mad").code == 0
    assert json.loads(Path("scenarios/r.json").read_text())["settings"]["measure"] == "mad"
    shutil.move("scenarios", "moved")
    assert shell("verify moved/r.json").code == 0
    assert len(weights_of("run moved/p.toml --market factor --assets 3")) == 3


def test_another_command(samples):
    Path("p.toml").write_text(PRICES + 'command = "decompose"\nweights = { Gold = 2 }\n')
    assert shell("run p.toml --format json").json["shares"]["Gold"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(samples, encoding):
    Path("p.toml").write_text(f"# Öl\n{PRICES}", encoding=encoding, newline="\r\n")
    assert weights_of("run p.toml") == weights_of("solve --prices simulated-prices.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budget = [1, 2]", "Did you mean 'budgets'?"),
        ('command = "slove"', "Did you mean 'solve'?"),
        ("risk = es:0.95", "straight quotes"),
        ('mean = "C:\\Users\\me.csv"', "Windows path"),
        ('[data]\nsince = "2020"', "no sections"),
        ('[budgets]\nGold = 1\nrisk = "evar"', "move it above [budgets]"),
        ("[budgets]\nGold = 1\ntol = 1e-6", "'tol'"),
        ("[budgets]\nBRK.B = 1", "in quotes"),
        ('[[group_bounds]]\nassets = ["Gold"]\nuper = 1', "Did you mean 'upper'?"),
        ('[[group_bounds]]\nassets = ["Gold"]\nname = "a"', "a bound"),
        ('transpose = "false"', "true or false"),
        ("max_weight = true", "numbers by asset"),
        ("max_weight = 1\nmax-weight = 1", "twice"),
        ("tol = [1]", "not a number"),
        ("risk = 0.95", "es:0.95"),
        ('market = "factor"', "exclude each other"),
        ('risk =\xa0"es"', "no-break space"),
        ("# Öl", "not UTF-8"),
    ],
)
def test_a_mistake_is_named(samples, text, message):
    Path("p.toml").write_text(PRICES + text, encoding="latin-1" if "Öl" in text else "utf-8")
    assert message in refusal("run p.toml")
