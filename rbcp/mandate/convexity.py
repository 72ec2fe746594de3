"""Proof that a Pyomo expression is convex or concave, by the rules of composition.

The gap is certified only if every tangent of a constraint is valid, so what these rules cannot prove is refused.
"""

from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import polynomial_degree, value
from pyomo.repn import generate_standard_repn

from rbcp.support.arrays import Array

_ON_POSITIVES = ("log", "log10", "sqrt")


class Shape(Flag):
    """What has been proved. An affine expression is both convex and concave."""

    UNKNOWN = 0
    CONVEX = auto()
    CONCAVE = auto()
    AFFINE = CONVEX | CONCAVE

    def times(self, factor: float) -> "Shape":
        if factor >= 0 or self in (Shape.UNKNOWN, Shape.AFFINE):
            return self
        return Shape.CONCAVE if self is Shape.CONVEX else Shape.CONVEX


class Quadratic(NamedTuple):
    """``w @ matrix @ w + row @ w + constant``, with a symmetric matrix."""

    matrix: Array
    row: Array
    constant: float


def quadratic(expression: Any, columns: ComponentMap) -> Quadratic | None:
    """The coefficients of a polynomial of degree two at most. ``columns`` has the position of each variable."""
    degree = polynomial_degree(expression)
    if degree is None or degree > 2:
        return None
    terms = generate_standard_repn(expression, quadratic=True)
    if terms.nonlinear_expr is not None:
        return None
    size = len(columns) if terms.quadratic_vars else 0
    matrix, row = np.zeros((size, size)), np.zeros(len(columns))
    for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        row[columns[variable]] += coefficient
    for (first, second), coefficient in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        matrix[columns[first], columns[second]] += coefficient
    return Quadratic((matrix + matrix.T) / 2, row, float(terms.constant))


def shape(expression: Any, columns: ComponentMap) -> Shape:
    """What the rules prove of an expression, wherever it is defined."""
    if polynomial_degree(expression) in (0, 1):
        return Shape.AFFINE
    if (terms := quadratic(expression, columns)) is not None:
        return _definiteness(terms.matrix)
    if expression.is_named_expression_type():
        return shape(expression.expr, columns)
    arguments = list(expression.args)
    if isinstance(expression, nodes.SumExpression):
        found = Shape.AFFINE
        for argument in arguments:
            found &= shape(argument, columns)
        return found
    if isinstance(expression, nodes.NegationExpression):
        return shape(arguments[0], columns).times(-1)
    if isinstance(expression, nodes.UnaryFunctionExpression):
        return _function(expression.getname(), arguments[0], columns)
    if isinstance(expression, nodes.ProductExpression | nodes.DivisionExpression | nodes.PowExpression):
        left, right = arguments
        if polynomial_degree(right) == 0:
            if isinstance(expression, nodes.PowExpression):
                return _power(left, value(right), columns)
            return shape(left, columns).times(value(right))
        if polynomial_degree(left) == 0 and isinstance(expression, nodes.ProductExpression):
            return shape(right, columns).times(value(left))
    return Shape.UNKNOWN


def edges(expression: Any, columns: ComponentMap) -> list[Any]:
    """The concave arguments that must be positive for the expression to have a slope, inner ones first."""
    if polynomial_degree(expression) is not None:
        return []
    arguments = list(expression.args)
    found = [edge for argument in arguments for edge in edges(argument, columns)]
    if isinstance(expression, nodes.PowExpression):
        bounded = value(arguments[1]) % 1 != 0
    else:
        bounded = isinstance(expression, nodes.UnaryFunctionExpression) and expression.getname() in _ON_POSITIVES
    return [*found, arguments[0]] if bounded and Shape.CONCAVE in shape(arguments[0], columns) else found


def _function(name: str, argument: Any, columns: ComponentMap) -> Shape:
    if name == "sqrt":
        return _power(argument, 0.5, columns)
    inner = shape(argument, columns)
    if name == "abs" and inner is Shape.AFFINE:
        return Shape.CONVEX
    if name == "exp":
        return inner & Shape.CONVEX
    if name in ("log", "log10"):
        return inner & Shape.CONCAVE
    return Shape.UNKNOWN


def _power(base: Any, exponent: float, columns: ComponentMap) -> Shape:
    inner = shape(base, columns)
    if exponent == 1:
        return inner
    if exponent >= 0.5 and inner is Shape.CONVEX and _is_squared_norm(base, columns):
        return Shape.CONVEX
    if 0 < exponent < 1:
        return inner & Shape.CONCAVE
    # A fractional power is defined only where its base is not negative; an odd one is concave beyond that.
    if exponent > 1 and inner is Shape.AFFINE and exponent % 2 != 1:
        return Shape.CONVEX
    if exponent > 1 and isinstance(base, nodes.AbsExpression):
        return inner & Shape.CONVEX
    return Shape.UNKNOWN


def _is_squared_norm(expression: Any, columns: ComponentMap) -> bool:
    """Whether this is a sum of squares of affine terms."""
    terms = quadratic(expression, columns)
    if terms is None or not terms.matrix.size:
        return False
    border = terms.row[:, None] / 2
    return Shape.CONVEX in _definiteness(np.block([[terms.matrix, border], [border.T, terms.constant]]))


def _definiteness(matrix: Array) -> Shape:
    if not matrix.any():
        return Shape.AFFINE
    eigenvalues = np.linalg.eigvalsh(matrix)
    rounding = 1e-12 * np.abs(eigenvalues).max()
    if eigenvalues[0] >= -rounding:
        return Shape.CONVEX
    return Shape.CONCAVE if eigenvalues[-1] <= rounding else Shape.UNKNOWN
