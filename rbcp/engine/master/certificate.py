"""The lower bound that multipliers prove, whichever solver they came from."""

from typing import NamedTuple

import numpy as np

from rbcp.engine.master.forms import FormsMaster
from rbcp.engine.master.model import Master
from rbcp.support.arrays import EPSILON, Array

# This part of the terms that were summed could be their rounding error, so the bound does without it.
_ROUNDING = 2 * EPSILON


class Certificate(NamedTuple):
    """Multipliers that sum to 1 over the cuts, the positive ``slope`` that they combine, and its bound.

    By the weighted inequality of arithmetic and geometric means, ``slope @ v`` is at least
    ``product = prod((slope / budgets) ** budgets)`` wherever the log-budget constraint holds.
    """

    multipliers: Array
    slope: Array
    product: float
    lower_bound: float


def certify(master: Master, multipliers: Array) -> Certificate | None:
    """The bound that any multipliers prove, or None if their combination is not positive."""
    rows, budgets = master.rows, master.budgets
    if not np.isfinite(multipliers).all():
        return None
    multipliers = rows.netted(multipliers)
    if isinstance(master, FormsMaster):
        return None if (proof := master.proof(multipliers, _ROUNDING)) is None else Certificate(*proof)
    if rows.width > master.size:
        # The auxiliary variable is free, so its coefficient must cancel exactly. The row that is most
        # opposed to what is left makes up the difference, if there is one.
        coefficients = rows.slopes[:, -1]
        left = multipliers @ coefficients
        opposed = np.argmin(left * coefficients)
        if left:
            if not left * coefficients[opposed] < 0:
                return None
            multipliers[opposed] -= left / coefficients[opposed]
    total = multipliers @ rows.is_cut
    if not total > 0:
        return None
    multipliers /= total
    used = multipliers.nonzero()[0]
    slopes = rows.slopes[used, : master.size]
    rounding = _ROUNDING * (multipliers[used] @ np.abs(slopes))
    slope = multipliers[used] @ slopes - rounding
    if not (slope > 16 * rounding).all():
        return None
    product = float(np.exp(budgets @ np.log(slope / budgets)))
    return Certificate(multipliers, slope, product, product + float(multipliers @ rows.constants))


def stronger(first: Certificate | None, second: Certificate | None, allowance: float = 0.0) -> Certificate | None:
    """The certificate with the higher bound; the second, if it is lower by no more than a relative ``allowance``."""
    if first is None or (second is not None and second.lower_bound >= first.lower_bound - allowance * first.product):
        return second
    return first


def normalised(point: Array, budgets: Array) -> Array:
    """The multiple of a positive point at which the log-budget constraint is tight."""
    return point * np.exp(-budgets @ np.log(point[: len(budgets)]))
