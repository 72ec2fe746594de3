"""Files that were changed so that each figure still agrees with the others."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import rbcp

RANDOM = np.random.default_rng(0)
LOADINGS = pd.DataFrame(np.abs(RANDOM.normal(size=(12, 3))) + 0.2, columns=list("xyz"))
SHOCKS = RANDOM.normal(size=(1000, 3)) @ LOADINGS.T.to_numpy() + 0.5 * RANDOM.normal(size=(1000, 12))
MARKET = rbcp.Scenarios(returns=0.01 * SHOCKS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def document(result, path):
    rbcp.save_result(result, path)
    return json.loads(path.read_text())


def failures(changed, path, market=MARKET):
    path.write_text(json.dumps(changed))
    return " ".join(rbcp.verify(rbcp.load_result(path), market).failures)


def test_gross_weights_do_not_pass_for_net_ones_under_a_cap(path):
    capped = document(rbcp.solve(MARKET, signs={3: -1}, constraints=rbcp.WeightBounds(upper=0.5)), path)
    changed = document(rbcp.solve(MARKET, signs={3: -1}, normalise="gross"), path)
    changed["settings"] = capped["settings"]
    assert "they sum to" in failures(changed, path)


def test_factor_shares_cannot_be_forged_through_assets_that_are_not_held(path):
    result = rbcp.solve(MARKET, budgets=rbcp.FactorBudgets([80, 15, 5], LOADINGS))
    changed, fit = document(result, path), np.linalg.pinv(LOADINGS)
    assert not failures(changed, path)
    marginal, out = result.marginal.to_numpy(copy=True), result.weights.to_numpy() == 0
    wanted = np.array([0.8, 0.15, 0.05]) * result.risk / (result.weights @ LOADINGS).to_numpy()
    marginal[out] += np.linalg.lstsq(fit[:, out], wanted - fit @ marginal)[0]
    changed["marginal"] = dict(zip(changed["marginal"], marginal, strict=True))
    assert "marginal risks" in failures(changed, path)


def test_a_trade_list_needs_its_arguments_but_the_exposures_of_format_1_do_not(path):
    saved = document(result := rbcp.solve(MARKET), path)
    assert "trades" in failures(saved | {"trades": {"assets": {"0": {"trade": 1e9}}}}, path)
    assert not failures(saved | {"exposures": result.exposures(risk=1e3).to_dict()}, path)


def test_stresses_that_the_file_adds_are_named(path):
    rbcp.save_result(rbcp.solve(MARKET.with_stress({"crash": {0: -0.1}}, probability=0.001)), path)
    assert "'crash'" in rbcp.verify(rbcp.load_result(path), MARKET).to_frame().loc["data", "finding"]


@pytest.mark.parametrize("level", [0.8, 0.9, 0.95, 0.99])
def test_the_value_at_risk_is_the_same_quantile_at_every_level(level):
    market = rbcp.Scenarios(losses=np.arange(-49.0, 51.0)[:, None] * [1, 1])
    assert rbcp.decompose(market, [0.5, 0.5], rbcp.ExpectedShortfall(level)).value_at_risk == round(100 * level) - 50


@pytest.mark.parametrize("size", [1.0, 1e7, 1e9])
def test_a_broken_cap_is_seen_beside_an_asset_of_any_size(size):
    market = rbcp.Scenarios(returns=np.random.default_rng(0).normal(0, 0.01, (500, 3)) * [1, 3, size])
    result = rbcp.solve(market, "volatility")
    capped = dataclasses.replace(result, _constraints=(rbcp.MaxRisk("volatility", 0.999 * result.risk),))
    assert any(failure.startswith("constraints") for failure in rbcp.verify(capped, market).failures)
