"""A Pyomo rule is honoured in every form that Pyomo takes, or refused."""

import gc
import pickle

import numpy as np
import pyomo.core as pyo
import pytest

import rbcp
from rbcp import PyomoConstraints
from rbcp.engine.limits import Distance
from rbcp.mandate import expressions

# Unconstrained, the weights are 0.6, 0.2, 0.2. A cap on the first leaves the other two equal.
MARKET = rbcp.Moments(covariance=np.diag([1.0, 9.0, 9.0]), names=list("ABC"))


def weights(rule, absent=()):
    return rbcp.solve(MARKET, constraints=[PyomoConstraints(rule).without(absent)]).weights.tolist()


def attach(w, component, name="cap"):
    w.model().add_component(name, component)
    return component


def attached(w):
    attach(w, pyo.Constraint(expr=w["A"] <= 0.4))


def in_a_block(w):
    attach(w, pyo.Block()).caps = pyo.Constraint(list(w), rule=lambda _, name: (None, w[name], 0.4))
    return w["B"] <= 0.9


def parameter(w, value):
    return attach(w, pyo.Param(initialize=value, mutable=True), "p")


@pytest.mark.parametrize(
    "rule",
    [
        attached,
        in_a_block,
        lambda w: attach(w, pyo.Constraint(expr=w["A"] <= 0.4)),
        lambda w: pyo.Constraint(expr=w["A"] <= 0.4),
        lambda w: (0.1, w["A"], 0.4),
        lambda w: (w["A"], np.float64(0.4)),
        lambda w: (w["A"] <= 0.4, w["B"] <= 1, pyo.Constraint.Skip),
        lambda w: [(None, w[name], 0.4) if name == "A" else pyo.Constraint.Skip for name in w],
        lambda w: {"caps": [(0.3, w["B"], None), (0.3, w["C"], np.inf)], "none": pyo.Constraint.Feasible},
        lambda w: (None, w["A"], parameter(w, 0.4)),
        lambda w: w["A"] ** parameter(w, 1.5) <= 0.4**1.5,
        lambda w: (0.2 - w["A"]) ** (2 * parameter(w, 2)) <= 0.2**4,
        lambda w: abs(0.2 - w["A"]) ** parameter(w, 3) <= 0.2**3,
        lambda w: (0.2 - w["A"]) ** parameter(w, 2) <= 0.2**2,
        lambda w: attach(w, pyo.Expression(expr=(0.2 - w["A"]) ** parameter(w, 4))) <= 0.2**4,
    ],
)
def test_each_form_caps_the_weight(rule):
    assert weights(rule) == pytest.approx([0.4, 0.3, 0.3], abs=1e-6)


def test_a_constraint_that_is_attached_and_returned_counts_once():
    rule = PyomoConstraints(lambda w: attach(w, pyo.Constraint(expr=w["A"] <= 0.4)))
    assert [clause.label for clause in rule._clauses(MARKET)] == ["cap <= 0.4"]


@pytest.mark.parametrize(
    "rule",
    [lambda w: pyo.Constraint.Skip, lambda w: attach(w, pyo.Constraint(expr=w["A"] <= 0.4)).deactivate() or []],
)
def test_what_pyomo_skips_is_skipped(rule):
    assert weights(rule) == pytest.approx([0.6, 0.2, 0.2])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda w: setattr(w["A"], "domain", pyo.Integers) or [], "integer or binary"),
        (lambda w: setattr(w, "domain", pyo.Binary) or [], "integer or binary"),
        (lambda w: attach(w, pyo.Objective(expr=w["A"])) is None or [], "the Objective 'cap'"),
        (lambda w: attach(w, pyo.SOSConstraint(var=w, sos=1)) is None or [], "the SOSConstraint"),
        (lambda w: w["A"] <= attach(w, pyo.Var()), "variable of its own"),
        (lambda w: (w["B"], w["A"], w["C"]), "cannot read"),
        (lambda w: w["A"] ** attach(w, pyo.Param(mutable=True)) <= 1, "cannot read"),
        (lambda w: [w["A"] <= 1, None], "it gave None"),
        (lambda w: w, "must return relations"),
    ],
)
def test_what_cannot_be_honoured_is_refused(rule, message):
    with pytest.raises(rbcp.InputError, match=message):
        weights(rule)


@pytest.mark.parametrize("rule", [lambda w: pyo.Constraint.Infeasible, lambda w: w["Z"] >= 0.1])
def test_a_relation_that_never_holds_is_infeasible(rule):
    with pytest.raises(rbcp.InfeasibleError):
        weights(rule, "Z")


@pytest.mark.parametrize(
    "rule",
    [
        lambda w: [w["A"] + w["Z"] <= 0.4, w["Z"] <= 0.1, w["Z"] == 0],
        lambda w: abs(w["A"] - 0.3) + abs(w["Z"] - 0.2) <= 0.3,
        lambda w: pyo.sqrt(w["A"] ** 2 + w["Z"] ** 2) <= 0.4,
        lambda w: [w[name] >= 0.9 / len(w) for name in w],
    ],
)
def test_an_absent_asset_counts_as_zero_and_is_left_out_of_loops(rule):
    assert weights(rule, "Z") == pytest.approx([0.4, 0.3, 0.3], abs=1e-6)


def test_only_a_name_that_is_known_can_be_absent():
    with pytest.raises(rbcp.InputError, match="The assets are"):
        weights(lambda w: w["Y"] <= 1, "Z")
    assert pickle.loads(pickle.dumps(PyomoConstraints(attached).without("Z"))).absent == ("Z",)


def test_a_label_names_the_assets_whenever_garbage_is_collected(monkeypatch):
    read = expressions._read_relation
    monkeypatch.setattr(expressions, "_read_relation", lambda *args: (gc.collect(), read(*args))[1])
    (clause,) = PyomoConstraints(lambda w: abs(w["A"] - 0.3) <= 0.1)._clauses(MARKET)
    assert clause.label == "abs(w[A] - 0.3) <= 0.1"


@pytest.mark.parametrize("flip", [1, -1])
def test_a_turnover_written_by_hand_takes_the_fast_path_to_the_same_weights(flip):
    held = dict(zip(MARKET.names, np.linspace(1, 3, len(MARKET.names)) / (2 * len(MARKET.names)), strict=True))
    whole = PyomoConstraints(lambda w: sum(abs(flip * (w[name] - held[name])) for name in w) <= 0.1)
    one_way = PyomoConstraints(lambda w: sum(abs(w[name] - held[name]) for name in w) / 2 <= 0.05)
    assert [isinstance(rule._limits(MARKET).convex[0], Distance) for rule in (whole, one_way)] == [True, False]
    fast, general = (rbcp.solve(MARKET, "volatility", constraints=[rule]).weights for rule in (whole, one_way))
    assert fast.to_numpy() == pytest.approx(general.to_numpy(), abs=1e-5)
    assert sum(abs(fast[name] - held[name]) for name in held) == pytest.approx(0.1, abs=1e-8)
