import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.cli.running import rbcp_command

FORMAT_1 = Path(__file__).with_name("format-1.json")


def fixed_market():
    """Whole numbers and powers of two, so that the digest is the same on every machine."""
    rows = np.arange(1024)[:, None]
    losses = ((rows * [37, 101, 211] + rows**2 * [3, 5, 7]) % 257 - 128) * [1.0, 2.0, 4.0] / 1024
    return rbcp.Scenarios(losses=losses, probabilities=np.tile([1, 3], 512) / 2048, names=["bonds", "Öl", "stocks"])


def test_format_1_loads_and_verifies_for_ever():
    """The file was written by rbcp 0.1.0. Never write it again: add another for another format."""
    saved = rbcp.load_result(FORMAT_1)
    assert (saved.version, saved.status, saved.measure) == ("0.1.0", "converged", rbcp.ExpectedShortfall(0.9))
    assert saved.budgets.to_dict() == {"bonds": 0.5, "Öl": 0.25, "stocks": 0.25}
    assert saved.weights["bonds"] == pytest.approx(0.6)
    assert len(saved._constraints) == 5
    assert rbcp.verify(saved, fixed_market())


def test_no_key_of_format_1_is_dropped(tmp_path):
    rbcp.save_result(rbcp.solve(fixed_market()), tmp_path / "r.json")
    now, then = (json.loads(path.read_text()) for path in (tmp_path / "r.json", FORMAT_1))
    assert now.keys() >= then.keys()
    assert now["settings"].keys() >= then["settings"].keys()


@pytest.fixture
def market():
    return rbcp.Scenarios(returns=np.random.default_rng(0).normal(size=(2000, 4)) * [1, 2, 3, 4])


def test_a_result_loads_back_exactly(market, tmp_path):
    limits = [rbcp.WeightBounds(upper=np.array([0.5, np.inf, 1, 1])), rbcp.GroupBounds([0, 1], 0.1, name="g")]
    measure = 0.5 * rbcp.EVaR(0.9) + rbcp.ExpectedShortfall().centred()
    result = rbcp.solve(market, measure, [3, 1, 0, 1], constraints=limits, signs={3: -1})
    rbcp.save_result(result, path := tmp_path / "r.json")
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True), encoding="utf-16")
    loaded = pickle.loads(pickle.dumps(rbcp.load_result(path)))
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    for name in ("risk", "gap", "lower_bound", "upper_bound", "status", "measure", "multipliers", "iterations", "tol"):
        assert getattr(loaded, name) == getattr(result, name)
    assert rbcp.verify(loaded, market)
    assert rbcp.verify(result, market)
    rbcp.save_result(loaded, again := tmp_path / "again.json")
    assert json.loads(again.read_bytes()) == json.loads(path.read_bytes())


def test_python_code_is_not_saved(market, tmp_path):
    for result in (
        rbcp.solve(market, rbcp.Distortion(np.sqrt)),
        rbcp.solve(market, constraints=[rbcp.PyomoConstraints(lambda w: w[0] <= 0.9)]),
    ):
        with pytest.raises(rbcp.InputError, match="Python code"):
            rbcp.save_result(result, tmp_path / "r.json")
        assert rbcp.verify(result, market)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:200], "not JSON"),
        (lambda text: "[]", "no format number"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "Upgrade rbcp"),
        (lambda text: text.replace('"weights"', '"wights"'), "'weights' is missing"),
        (lambda text: text.replace('"converged"', '"fine"'), "damaged"),
        (lambda text: text.replace('"max_risk"', '"other"'), "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, edit, message):
    (tmp_path / "r.json").write_text(edit(FORMAT_1.read_text()))
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.load_result(tmp_path / "r.json")


def move(document, key, amount):
    document[key]["0"] += amount
    document[key]["1"] -= amount


TAMPERING = {
    "weights": (lambda document: move(document, "weights", 1e-3), "gap"),
    "scale": (lambda document: document["weights"].update({"0": 2.0}), "weights"),
    "side": (lambda document: document["weights"].update({"0": -document["weights"]["0"]}), "weights"),
    "null": (lambda document: document["weights"].update({"0": None}), "weights"),
    "risk": (lambda document: document.update(risk=document["risk"] * 0.9999), "risk"),
    "upper": (lambda document: document.update(upper_bound=document["upper_bound"] * 0.9999), "upper bound"),
    "lower": (lambda document: document.update(lower_bound=document["lower_bound"] * 1.0001), "lower bound"),
    "shares": (lambda document: move(document, "shares", 1e-3), "shares"),
    "budgets": (lambda document: move(document, "budgets", 1e-2), "gap"),
    "measure": (lambda document: document["settings"].update(measure="es:0.9"), "risk"),
    "constraint": (
        lambda document: document["settings"]["constraints"].append({"type": "weight_bounds", "upper": 0.3}),
        "constraints",
    ),
}


@pytest.mark.parametrize("name", TAMPERING)
def test_tampering_fails(market, tmp_path, name):
    edit, check = TAMPERING[name]
    rbcp.save_result(rbcp.solve(market), path := tmp_path / "r.json")
    edit(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    verification = rbcp.verify(rbcp.load_result(path), market)
    assert not verification
    assert not verification.to_frame().loc[check, "holds"]


def test_a_stopped_run_verifies_only_for_what_it_is(market, tmp_path):
    with pytest.raises(rbcp.NotConvergedError) as stopped:
        rbcp.solve(market, method="kelley", max_iterations=4)
    best = stopped.value.result
    assert rbcp.verify(best, market).gap == pytest.approx(1 - rbcp.solve(market).upper_bound / best.upper_bound)
    assert rbcp.verify(best, market)
    # Every figure but the gap is true of these weights.
    rbcp.save_result(dataclasses.replace(best, gap=1e-10), path := tmp_path / "r.json")
    np.save(tmp_path / "returns.npy", market.to_frame().to_numpy())
    outcome = rbcp_command("verify", path, "--returns", tmp_path / "returns.npy", "--format", "json")
    assert (outcome.code, outcome.json["verified"]) == (4, False)
    assert [failure.partition(":")[0] for failure in outcome.json["failures"]] == ["gap"]


def test_other_data_is_refused():
    saved, market = rbcp.load_result(FORMAT_1), fixed_market()
    returns, chances = market.to_frame(), market.probabilities
    assert rbcp.verify(saved, rbcp.Scenarios(returns=returns.to_numpy(), probabilities=chances))
    for other in (
        rbcp.Scenarios(returns=returns),
        rbcp.Scenarios(returns=returns * (1 + 1e-15), probabilities=chances),
        rbcp.Scenarios(returns=returns, probabilities=chances, names=["stocks", "Öl", "bonds"]),
        rbcp.Scenarios(returns=returns.iloc[:, :2], probabilities=chances),
    ):
        with pytest.raises(rbcp.InputError, match="not the result's data"):
            rbcp.verify(saved, other)


def test_a_result_can_name_only_data(tmp_path):
    document = json.loads(FORMAT_1.read_text()) | {"data": {"market": "factor", "workers": 1}}
    (tmp_path / "r.json").write_text(json.dumps(document))
    outcome = rbcp_command("verify", tmp_path / "r.json")
    assert (outcome.code, "does not say where its data is" in outcome.err) == (2, True)


@pytest.mark.parametrize("claim", ["parity", "half"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"constraints": [rbcp.WeightBounds(upper=0.3)]},
        {"constraints": [rbcp.WeightBounds(upper=0.3)], "measure": rbcp.Volatility()},
        {"method": rbcp.SGD(steps=1)},
    ],
    ids=["capped", "capped volatility", "estimate"],
)
def test_marginal_risks_that_were_changed_along_with_the_shares_fail(market, tmp_path, arguments, claim):
    result = rbcp.solve(market, **arguments)
    assert rbcp.verify(result, market)
    marginal = result.risk / 4 / result.weights if claim == "parity" else result.marginal / 2
    rbcp.save_result(dataclasses.replace(result, marginal=marginal), path := tmp_path / "r.json")
    failures = rbcp.verify(rbcp.load_result(path), market).failures
    assert [failure.partition(":")[0] for failure in failures] == ["shares"]
