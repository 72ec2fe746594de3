"""The Rockafellar-Uryasev problem on a few scenarios, by Mehrotra's primal-dual interior-point method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rbcp.support.arrays import Array
from rbcp.support.linalg import cholesky, gram, solve_cholesky


class Shortfall(NamedTuple):
    """Minimise ``fixed @ v + room t + capacities @ max(rows @ v - t, 0) - budgets @ log(v)``.

    The constraints are ``limits @ v <= 0``. The dual maximises ``budgets @ log(fixed + q @ rows + mu @ limits)``
    over ``mu >= 0`` and ``0 <= q <= capacities`` with ``sum(q) = room``. At the solution the risk is 1.
    """

    budgets: Array
    fixed: Array
    room: float
    rows: Array
    capacities: Array
    limits: Array


class Iterate(NamedTuple):
    """``fractions`` are ``q / capacities``. ``distance`` is the duality gap, were the equations met."""

    point: Array
    threshold: float
    fractions: Array
    multipliers: Array
    distance: float


def iterates(problem: Shortfall, point: Array, threshold: float, spread: float) -> Iterator[Iterate]:
    """The iterates from a point of risk near 1, whose losses may yet move by about ``spread``.

    It runs until the arithmetic gives out: the caller stops it, on the certificate.
    """
    budgets, fixed, room, rows, capacities, limits = problem
    count, size, sides = len(rows), len(budgets), len(limits)
    matrix = np.zeros((count + sides, size + 1))
    matrix[:count, :size], matrix[:count, size], matrix[count:, :size] = rows, -1.0, limits
    typical = float(capacities.mean())
    row_weights = np.concatenate([capacities, np.full(sides, typical)])
    cost = np.append(fixed, room)

    # Complementary pairs, end to end. A scenario's fraction pairs with how far its loss is below the
    # threshold, and what it has left with how far above; a limit's multiplier with its slack; and the
    # marginal risk of an asset with its exposure, whose product goes to the budget rather than to zero.
    below, side, above = slice(0, count), slice(count, count + sides), slice(count + sides, 2 * count + sides)
    both, pairs, asset = slice(0, side.stop), slice(0, above.stop), slice(above.stop, None)
    pair_weights = np.concatenate([row_weights, capacities])
    total_weight = pair_weights.sum()
    excess = rows @ point - threshold
    root = np.sqrt(excess**2 + 4 * spread**2)
    slack = np.maximum(-limits @ point, 0.1 * point.mean())
    primal = np.concatenate([spread + (root - excess) / 2, slack, spread + (root + excess) / 2, point])
    dual = spread / primal
    dual[asset] = np.maximum(budgets, spread * typical) / point
    variables = np.append(point, threshold)

    def direction(change: Array) -> tuple[Array, Array, Array]:
        """Newton's step that changes each product by ``change``."""
        ratio = change / dual
        shift = infeasibility + ratio[both]
        shift[below] -= ratio[above]
        right = residual - (weighted * shift) @ matrix
        right[:size] += change[asset] / primal[asset]
        step = solve_cholesky(factor, right)
        moved = compliance * (matrix @ step + shift)
        dual_step = np.concatenate([moved, -moved[below], (ratio[asset] - step[:size]) / stiffness[asset]])
        return step, ratio - stiffness * dual_step, dual_step

    for _ in range(80):
        stiffness = primal / dual
        compliance = stiffness[both].copy()
        compliance[below] += stiffness[above]
        np.reciprocal(compliance, out=compliance)
        weighted = row_weights * compliance
        normal = gram(matrix, weighted)
        normal.flat[: size * (size + 2) : size + 2] += 1 / stiffness[asset]
        try:
            factor = cholesky(normal)
        except np.linalg.LinAlgError:
            return
        infeasibility = matrix @ variables + primal[both]
        infeasibility[below] -= primal[above]
        residual = -cost - (row_weights * dual[both]) @ matrix
        residual[:size] += dual[asset]

        products = primal * dual
        mean = pair_weights @ products[pairs] / total_weight
        change = -products
        change[asset] += budgets
        _, primal_step, dual_step = direction(change)
        primal_length, dual_length = step_length(primal, primal_step, 1.0), step_length(dual, dual_step, 1.0)
        reached = (primal + primal_length * primal_step) * (dual + dual_length * dual_step)
        centring = (pair_weights @ reached[pairs] / total_weight / mean) ** 3

        change = -products - primal_length * dual_length * primal_step * dual_step
        change[pairs] += centring * mean
        change[asset] += np.maximum(budgets, centring * mean * typical)
        step, primal_step, dual_step = direction(change)
        reach = min(max(0.98, 1 - centring), 0.9999)
        primal_length, dual_length = step_length(primal, primal_step, reach), step_length(dual, dual_step, reach)
        primal += primal_length * primal_step
        dual += dual_length * dual_step
        variables[:size] = primal[asset]
        variables[size] += primal_length * step[size]
        distance = float(pair_weights @ (primal[pairs] * dual[pairs]))
        if not (0 < distance < np.inf and variables[:size].min() > 0):
            return
        yield Iterate(variables[:size].copy(), variables[size], dual[below].copy(), typical * dual[side], distance)


def step_length(values: Array, step: Array, reach: float) -> float:
    """The longest step up to 1 that goes at most ``reach`` of the way to the boundary."""
    return reach / max(-float((step / values).min()), reach)


def feasible_weights(fractions: Array, capacities: Array, room: float) -> Array:
    """Weights near ``fractions * capacities`` that are exactly within the capacities and fill the room."""
    weights = np.clip(fractions, 0.0, 1.0) * capacities
    missing = room - weights.sum()
    # Scenarios strictly between their bounds are at the threshold, where moving weight costs nothing.
    free = weights * (1 - weights / capacities)
    if abs(missing) >= free.sum():
        free = capacities - weights if missing > 0 else weights
    return weights + free * (missing / (free.sum() or 1.0))


def certified_gap(problem: Shortfall, iterate: Iterate) -> float:
    """The gap that an iterate proves for this problem; infinite if it proves none or breaks a limit."""
    budgets, fixed, room, rows, capacities, limits = problem
    point, threshold = iterate.point, iterate.threshold
    slope = fixed + feasible_weights(iterate.fractions, capacities, room) @ rows + iterate.multipliers @ limits
    risk = fixed @ point + room * threshold + capacities @ np.maximum(rows @ point - threshold, 0.0)
    if not (slope.min() > 0 and risk > 0) or (limits @ point).max(initial=0.0) > 1e-11 * point.sum():
        return np.inf
    return float(np.log(risk) - budgets @ np.log(point * slope / budgets))
