"""From a user's Pyomo relations to rows and convex limits."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import DeveloperError
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, reverse_ad
from pyomo.core.expr.numeric_expr import AbsExpression, SumExpression
from pyomo.core.expr.numvalue import is_fixed, native_types
from pyomo.core.expr.visitor import evaluate_expression, identify_variables, replace_expressions

from rbcp.engine.limits import FEASIBLE, ConvexLimit, Distance
from rbcp.errors import InputError
from rbcp.mandate.clause import Clause, Relation, direction
from rbcp.mandate.convexity import Quadratic, Shape, edges, quadratic, shape
from rbcp.mandate.linear import linear_text
from rbcp.mandate.perspective import Perspective
from rbcp.mandate.pyomo_rule import call_rule, text_of
from rbcp.support.arrays import EPSILON, Array, Indices

# How far inside the edge of a root or a logarithm a tangent is tried.
_MARGINS = 0.1 ** np.array([*range(1, 20), 30, 60, 120])


def read_rule(rule: Callable[[Any], Any], names: pd.Index, absent: Iterable[Hashable] = ()) -> list[Clause]:
    """The clauses that ``rule`` states on a fresh variable of weights."""
    model, relations = call_rule(rule, names, absent)  # Its variables have names only as long as it lives.
    columns = ComponentMap((variable, column) for column, variable in enumerate(model.w.values()))
    try:
        return [clause for name, relation in relations for clause in _read_relation(name, relation, columns, names)]
    except DeveloperError as error:
        if "out of sync" in str(error):  # What Pyomo makes of a Ctrl-C that comes while it names a variable.
            raise KeyboardInterrupt from None
        raise


def _with_numbers(expression: Any) -> Any:
    """Parameters and fixed variables as numbers. Pyomo would differentiate by them too, and fail on an exponent."""
    if type(expression) in native_types or not expression.is_expression_type():
        return pyo.value(expression) if is_fixed(expression) else expression
    if expression.is_named_expression_type():
        return _with_numbers(expression.expr)
    arguments = tuple(map(_with_numbers, expression.args))
    node = expression.create_node_with_local_data(arguments)
    return evaluate_expression(node) if all(type(argument) in native_types for argument in arguments) else node


def _read_relation(name: Any, relation: Any, columns: ComponentMap, names: pd.Index) -> list[Clause]:
    if relation is pyo.Constraint.Infeasible:
        return [Clause.linear(f"{name or 'Constraint.Infeasible'}: 0", ">=", 1.0, np.zeros(len(names)), rank=1)]
    try:
        _require_order(relation)
        constraint = pyo.Constraint(expr=relation)
        constraint.construct()
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if any(variable not in columns and not variable.fixed for variable in identify_variables(body)):
            raise InputError(f"The relation {text_of(relation)} has a variable of its own. Only the weights may vary.")
        subject = text_of(body)
        if (terms := quadratic(body, columns)) is None:
            body = _with_numbers(body)
    except InputError:
        raise
    except (ArithmeticError, ValueError) as exc:
        raise InputError(f"Pyomo cannot read the relation {text_of(relation)}: {exc}") from exc
    if not all(np.isfinite(part).all() for part in terms or ()):
        raise InputError(f"The relation {text_of(relation)} has a coefficient that is not finite.")
    sides: dict[Relation, float | None] = {">=": lower, "<=": upper}
    clauses = []
    for side, bound in sides.items():
        if bound is None:
            continue
        if terms is not None and not terms.matrix.any():
            if terms.row.any() or direction(side) * (terms.constant - bound) > 0:  # Or else it always holds.
                text = linear_text(terms.row, names) if terms.row.any() else subject
                clause = Clause.linear(text if name is None else str(name), side, bound - terms.constant, terms.row, 1)
                # A name stands for the whole body, so its nearest value must count the constant too.
                clauses.append(clause if name is None else replace(clause, value=bound))
            continue
        factor = direction(side)
        if Shape.CONVEX not in shape(body, columns).times(factor):
            raise InputError(
                f"The relation {text_of(relation)} cannot be proved convex, so no gap could be certified under it. "
                "Write convex <= concave with sums and constant multiples of quadratics, norms, abs, exp, log, "
                "sqrt and powers. An equation must be linear."
            )
        limit: ConvexLimit
        if terms is not None:
            limit = _Quadratic(terms, factor, bound)
        elif (centre := _centre(body, columns)) is not None:
            limit = Distance(centre, bound)
        else:
            limit = _Expression(body, columns, factor, bound)
            # Tangents alone would come to the edge of a root or a logarithm from outside, where it has no value.
            clauses += [each for edge in limit.edges for each in _read_relation(None, edge >= 0, columns, names)]
        clauses.append(Clause.convex(subject if name is None else str(name), side, bound, limit, len(names), 1))
    return clauses


def _require_order(relation: Any) -> None:
    if isinstance(relation, tuple) and len(relation) == 3:
        lower, _, upper = relation
        if all(side is not None and is_fixed(side) for side in (lower, upper)) and pyo.value(lower) > pyo.value(upper):
            raise InputError(f"The lower bound of {text_of(relation)} is above the upper. The lower comes first.")


def _centre(body: Any, columns: ComponentMap) -> Array | None:
    """The holdings, if this is the turnover ``sum(abs(weights - holdings))``."""
    if not isinstance(body, SumExpression) or body.nargs() != len(columns):
        return None
    centre = np.full(len(columns), np.nan)
    for term in body.args:
        inner = quadratic(term.arg(0), columns) if isinstance(term, AbsExpression) else None
        if inner is None or inner.matrix.any() or np.abs(inner.row[inner.row != 0]).tolist() != [1.0]:
            return None
        centre[inner.row != 0] = -inner.constant * inner.row.sum()
    return centre if np.isfinite(centre).all() else None


def _height(tangent: tuple[Array, float], weights: Array) -> float:
    """The excess that a tangent shows at these weights, less what would pass for its rounding."""
    gradient, constant = tangent
    return float(gradient @ weights + constant - 1e-12 * np.abs(gradient) @ np.abs(weights))


class _Quadratic(Perspective):
    """``factor * (terms - bound) <= 0``."""

    def __init__(self, terms: Quadratic, factor: float, bound: float) -> None:
        # A sum of squares that is multiplied out leaves rounding at its centre, which a cap of 0 must not cut off.
        constant = factor * (terms.constant - bound) - 16 * EPSILON * abs(terms.constant)
        self.terms = Quadratic(factor * terms.matrix, factor * terms.row, constant)

    def linearise(self, weights: Array) -> tuple[Array, float]:
        matrix, row, constant = self.terms
        pull = matrix @ weights
        return 2 * pull + row, constant - float(weights @ pull)

    def curvature(self, weights: Array) -> Array:
        return 2 * self.terms.matrix


class _Expression(Perspective):
    """``factor * (body - bound) <= 0``, differentiated by Pyomo."""

    def __init__(self, body: Any, columns: ComponentMap, factor: float, bound: float) -> None:
        self.excess, self.variables = factor * (body - bound), list(columns)
        self.edges, self._columns = edges(body, columns), columns
        self.nudge = 1e-14 * np.sin(1.0 + np.arange(len(columns)))  # In no direction that a user would write.

    def leave_out(self, assets: Indices) -> None:
        # A root has a value at zero, but no slope. A logarithm has neither, and its tangents then leave no room.
        with suppress(ArithmeticError, ValueError):
            zeros = {id(self.variables[asset]): 0.0 for asset in assets}
            self.excess = _with_numbers(replace_expressions(self.excess, zeros))
            self.edges = edges(self.excess, self._columns)

    def linearise(self, weights: Array) -> tuple[Array, float]:
        # Pyomo has no derivative on a kink of abs, nor at or beyond the edge of log and sqrt. A tangent from
        # anywhere else is valid, and serves if it is as good as tight, or if it cuts these weights off.
        # Where many terms are within rounding of their kinks, one nudge can put another right on its own.
        nearby = (self._tangent(self.excess, weights + times * self.nudge) for times in (0, 1, -3, 7))
        found = next(filter(None, nearby), None)
        if found is not None and (not self.edges or self._is_telling(found, weights)):
            return found
        for margin in _MARGINS:
            inside = self._inside(weights + min(1e14 * margin, 1.0) * self.nudge, margin)
            if (beside := self._tangent(self.excess, inside)) is None:
                continue
            near = np.abs(inside - weights).max() < 1e-9
            if _height(beside, weights) > 1e-6 or (near and self._is_telling(beside, weights)):
                return beside
            # Beyond an edge, its own row cuts the weights off.
            found = beside if found is None or margin > 1e-15 else found
        if found is None:
            raise InputError(
                f"The constraint {self.label} has no finite value and slope at weights that the solver tried. "
                "Rescale it, and check that the arguments of log, sqrt and fractional powers can all be positive."
            )
        return found

    def _is_telling(self, tangent: tuple[Array, float], weights: Array) -> bool:
        """Whether it hides no excess at these weights. A root is so steep at zero that one from next to it can."""
        self._load(weights)
        try:
            excess = float(evaluate_expression(self.excess))
        except (ArithmeticError, TypeError, ValueError):
            return False
        return excess <= max(2 * _height(tangent, weights), 0.0) + 0.1 * FEASIBLE

    def _load(self, weights: Array) -> None:
        for variable, weight in zip(self.variables, weights.tolist(), strict=True):
            variable.set_value(weight, skip_validation=True)

    def _inside(self, weights: Array, margin: float) -> Array:
        """A point nearby at which each edge is about ``margin`` or more, by projections."""
        for edge in self.edges * 3:
            if (found := self._tangent(edge, weights)) is not None and found[0].any():
                gradient, constant = found
                shortage = max(margin - float(gradient @ weights) - constant, 0.0)
                weights = weights + shortage * gradient / (gradient @ gradient)
        return weights

    def _tangent(self, expression: Any, weights: Array) -> tuple[Array, float] | None:
        self._load(weights)
        try:
            height = float(evaluate_expression(expression))
            derivatives = reverse_ad(expression)
            gradient = np.array([float(derivatives.get(variable, 0.0)) for variable in self.variables])
        except (ArithmeticError, DifferentiationException, TypeError, ValueError):
            return None
        return (gradient, height - float(gradient @ weights)) if np.isfinite([height, *gradient]).all() else None
