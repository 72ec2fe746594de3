"""The weighted analytic centre of linear rows and the log-budget constraint, by a primal-dual Newton method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left
from rbcp.support.linalg import solve_triangular

_MOST_STEPS = 80


class Region(NamedTuple):
    """``slopes @ point <= bounds`` and ``budgets @ log(slacks) >= 0``, with a budget for each of the first rows.

    Each row repels the centre by its weight, and ``|ridge * point|² / 2`` keeps it from infinity.
    """

    slopes: Array
    bounds: Array
    weights: Array
    budgets: Array
    ridge: Array


class Centred(NamedTuple):
    """``price`` is the log-budget constraint's multiplier, and ``leverage`` how much each row shapes the region."""

    point: Array
    slacks: Array
    multipliers: Array
    price: float
    leverage: Array


def analytic_centre(region: Region, slacks: Array, multipliers: Array, price: float) -> Centred | None:
    """From any positive guesses. None if the region is empty, as far as the steps can tell."""
    slopes, bounds, weights, budgets, ridge = region
    (count, width), size = slopes.shape, len(budgets)
    budgets, room = np.append(budgets, np.zeros(count - size)), 1 / price
    point, missed, table = np.zeros(width), bounds - slacks, np.empty((count + width, width), order="F")
    table[count:] = np.diag(ridge)
    for _ in range(_MOST_STEPS):
        rates, products = np.sqrt(multipliers / slacks), multipliers * slacks
        table[:count] = slopes * rates[:, None]
        # The rows' products with each other would square a condition that is already that of the gap.
        packed, reflectors, _, _ = lapack.dgeqrf(table, lwork=64 * width)
        factor = packed[:width].copy(order="F")
        basis = lapack.dorgqr(packed, reflectors, lwork=64 * width, overwrite_a=True)[0][:count]
        # The step is the first column, plus the second for each unit of change in the price.
        aims = np.column_stack([weights + price * budgets - products - multipliers * missed, budgets])
        aims /= np.sqrt(products)[:, None]
        inside = basis.T @ aims
        inside[:, 0] += solve_triangular(factor, multipliers @ slopes + ridge**2 * point, lower=False, transposed=True)
        images = basis @ inside
        rises = images / (rates * slacks)[:, None]
        rises[:, 0] += missed / slacks
        level = float(budgets[:size] @ np.log(slacks[:size]))
        change = (1 / price - level - budgets @ rises[:, 0]) / (budgets @ rises[:, 1] + room / price)
        mix = np.array([1.0, change])
        primal = np.append(rises @ mix, (1 - room * change) / (price * room) - 1)
        dual = np.append((aims - images) @ mix * rates / multipliers, change / price)
        length = 0.9 / max(-primal.min(), -dual.min(), 0.9)
        if not (length > 1e-12 and np.isfinite(primal + dual).all() and seconds_left() > 0):
            break
        point, missed = point - length * solve_triangular(factor, inside @ mix, lower=False), (1 - length) * missed
        slacks, room = slacks * (1 + length * primal[:-1]), room * (1 + length * primal[-1])
        multipliers, price = multipliers * (1 + length * dual[:-1]), price * (1 + length * dual[-1])
        if length == 1 and np.abs(primal[:-1] * dual[:-1] * np.sqrt(products)).max() < 0.3:
            return Centred(point, slacks, multipliers, price, np.einsum("ij,ij->i", basis, basis))
    return None
