"""From the arguments that say which portfolio is meant to the problem that the engine solves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbcp.data.assets import ByAsset, Market
from rbcp.engine.limits import Constraint, limits_of
from rbcp.engine.problem import Problem, check_signs
from rbcp.errors import InputError
from rbcp.mandate.budgets import Budgets, resolve_budgets
from rbcp.results.stated import Stated
from rbcp.risk.measure import RiskMeasure


def check_constraints(constraints: Any) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    given = tuple(constraints) if isinstance(constraints, list | tuple) else (constraints,)
    for constraint in given:
        if not isinstance(constraint, Constraint):
            raise InputError(f"A constraint must be an object such as rbcp.WeightBounds(0, 0.2), not {constraint!r}.")
    return given


def check_stated(budgets: Any, signs: Any, proportional: Any, normalise: Any) -> Stated:
    if isinstance(signs, str) and signs != "free":
        raise InputError(f"signs must be 1 or -1 for each asset, or 'free' under FactorBudgets, not {signs!r}.")
    if not isinstance(proportional, bool | np.bool_):
        raise InputError(f"proportional must be True or False, not {proportional!r}.")
    if not isinstance(normalise, str) or normalise not in ("net", "gross"):
        raise InputError(f"normalise must be 'net' or 'gross', not {normalise!r}.")
    grouped = budgets if isinstance(budgets, Budgets) else None
    return Stated(grouped, "free" if isinstance(signs, str) else None, bool(proportional), normalise)


def state_problem(
    market: Market,
    measure: RiskMeasure,
    budgets: Budgets | ByAsset | None,
    signs: ByAsset | str | None,
    constraints: Sequence[Constraint],
    stated: Stated,
) -> Problem:
    """The problem. A combination that has no convex form is refused."""
    names, gross = market.names, stated.normalise == "gross"
    limits = limits_of(constraints, market)
    sides = check_signs(None if isinstance(signs, str) else signs, names)
    shares, forms = resolve_budgets(budgets, names, sides)
    if stated.proportional and limits and not measure.homogeneous:
        raise InputError(
            f"proportional=True needs a risk that doubles with the positions, which {measure!r} does not: only then "
            "does it split into shares. Drop proportional=True, or choose another measure."
        )
    if stated.signs is None:
        return Problem(market, measure, shares, sides, limits.on_sides(sides * (shares > 0), gross=gross), forms=forms)
    if forms is None or forms.apart:
        raise InputError(
            "signs='free' needs FactorBudgets without a part for assets: an asset or a group with a budget has one "
            "portfolio for each choice of sides. Name the short assets, as in signs={'TLT': -1}."
        )
    if gross and limits:
        raise InputError(
            "With signs='free', constraints on gross weights are not convex, so no answer could be certified. Solve "
            "without constraints, and pass the signs of those weights as signs=; or drop "
            'normalise="gross".'
        )
    return Problem(market, measure, shares, sides, limits, forms=forms._replace(free=True))
