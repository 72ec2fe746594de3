import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.results.test_portfolio import BOOK, LOADINGS, MARKET, NAMES, RETURNS
from tests.saved.test_results import FORMAT_1, fixed_market

CLASSES = pd.Series(["equity", "equity", "rest", "rest", "rest"], [*NAMES, "Absent"])
CAP = [rbcp.WeightBounds(upper={"Govt": 0.4})]
MANDATES = {
    "groups": {"budgets": rbcp.GroupBudgets([2, 1], CLASSES, np.array([1, 2, 3, 0]))},
    "least-risk": {"budgets": rbcp.GroupBudgets(None, CLASSES, "least-risk")},
    "a short side that is not held": {
        "budgets": rbcp.FactorBudgets({"growth": 1}, LOADINGS.assign(growth=[1, 3, 0.5, 0.5])),
        "signs": {"Gold": -1},
    },
    "free": {"budgets": rbcp.FactorBudgets([2, 1], LOADINGS), "signs": "free", "constraints": [rbcp.MaxGross(1.5)]},
    "blend": {"budgets": rbcp.FactorBudgets([2, 1], LOADINGS.to_numpy(), assets=0.3), "measure": "volatility"},
    "proportional": {"proportional": True, "constraints": CAP},
    "proportional volatility": {"proportional": True, "constraints": CAP, "measure": "volatility"},
    "neutral": {"signs": {"EU": -1}, "normalise": "gross", "constraints": [rbcp.LinearBounds([1] * 4, 0, 0)]},
    "turnover": {"constraints": [rbcp.MaxTurnover(BOOK, 0.6)]},
    "tracking": {"constraints": [rbcp.MaxTrackingError([0.4, 0.2, 0.2, 0.2], 0.003)]},
}


def saved(name, folder, edit=None, market=MARKET):
    result = rbcp.solve(market, **MANDATES[name])
    rbcp.save_result(result, path := folder / "r.json")
    if edit is not None:
        edit(document := json.loads(path.read_text()))
        path.write_text(json.dumps(document))
    return result, rbcp.load_result(path)


@pytest.mark.parametrize("name", MANDATES)
def test_a_mandate_loads_back_and_verifies(name, tmp_path):
    result, loaded = saved(name, tmp_path)
    loaded = pickle.loads(pickle.dumps(loaded))
    assert (loaded.kappa, loaded.value_at_risk) == (result.kappa, result.value_at_risk)
    # Only the data could tell the number of scenarios.
    assert str(loaded).split() == re.sub(r"(?m)^Scenarios.*", "", str(result)).split()
    for each in (result, loaded):
        assert rbcp.verify(each, MARKET).failures == ()
    if name == "a short side that is not held":
        assert abs(result.weights["Gold"]) < 1e-9


def setting(**changes):
    return lambda document: document["settings"].update(changes)


def as_proportional(document):
    document["settings"]["proportional"], document["kappa"] = True, 0.0


@pytest.mark.parametrize(
    ("name", "edit", "check"),
    [
        ("groups", lambda document: document["settings"]["budgets"]["budgets"].update(rest=0.5), "budgets"),
        ("least-risk", lambda document: document["settings"]["budgets"]["budgets"].update(rest=0.6), "gap"),
        ("a short side that is not held", setting(signs={}), "gap"),
        ("free", lambda document: document["settings"]["budgets"]["loadings"]["rates"].update(US=0.2), "upper bound"),
        ("proportional", setting(proportional=False), "kappa"),
        ("proportional", lambda document: document.update(kappa=2 * document["kappa"]), "gap"),
        ("tracking", as_proportional, "kappa"),
        ("turnover", lambda document: document["settings"]["constraints"][0].update(value=0.5), "constraints"),
        ("turnover", lambda document: document.update(value_at_risk=0.001), "value-at-risk"),
    ],
)
def test_another_mandate_than_the_one_solved_fails(name, edit, check, tmp_path):
    assert not rbcp.verify(saved(name, tmp_path, edit)[1], MARKET).to_frame().loc[check, "holds"]


@pytest.mark.parametrize("kind", ["returns", "losses"])
def test_stresses_are_saved_and_added_to_the_data_again(kind, tmp_path):
    stressed = MARKET.with_stress({"b": {"US": -0.1}}, 0.001).with_stress({"a": {"Govt": -0.1}}, 0.002)
    _, loaded = saved("groups", tmp_path, market=stressed)
    assert rbcp.verify(loaded, stressed)
    assert rbcp.verify(loaded, rbcp.Scenarios(**{kind: RETURNS.to_numpy() * (1 if kind == "returns" else -1)}))
    assert kind == "losses" or "Govt -10%" in loaded.report()
    _, milder = saved("groups", tmp_path, lambda document: document["stresses"][0].update(probability=0.0001), stressed)
    with pytest.raises(rbcp.InputError, match="digest differs"):
        rbcp.verify(milder, MARKET)


def test_format_1_is_migrated_whole(tmp_path):
    rbcp.save_result(rbcp.load_result(FORMAT_1), path := tmp_path / "r.json")
    then, now = (json.loads(each.read_text()) for each in (FORMAT_1, path))
    assert (then.pop("format"), now["format"]) == (1, 2)
    assert then.pop("settings") | {"budgets": None, "proportional": False, "normalise": "net"} == now["settings"]
    assert {key: now[key] for key in then} == then
    assert rbcp.verify(rbcp.load_result(path), fixed_market())
    rbcp.save_result(rbcp.solve(fixed_market()), tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text()).keys() == now.keys()
