"""The master when cuts have intercepts, so that the scale of its solution is not free.

The price of the log-budget constraint can be any number of digits below the risk. So all here is a difference from one
evaluated point, and the risk itself never enters.
"""

from typing import NamedTuple

import numpy as np

from rbcp.engine.master.barrier import RESOLVED
from rbcp.engine.master.forms import FormsMaster
from rbcp.engine.master.model import Master
from rbcp.engine.master.quadratic import Metric, Root
from rbcp.engine.master.stepper import PLAIN, Origin, Stepper
from rbcp.support.arrays import EPSILON, Array, Indices
from rbcp.support.linalg import keeps_digits

# Cuts say little about exposures this many times larger than the anchor's, so a search goes no further.
FURTHEST = 1e3


class Anchor(NamedTuple):
    """A point, how far each cut lies below its risk, and the price that counts as none there."""

    point: Array
    errors: Array
    negligible: float


class Step(NamedTuple):
    """A point, and a multiplier for every row. The price, and what is active, are a guess for the next step."""

    point: Array
    multipliers: Array
    price: float
    active: Indices


@np.errstate(all="ignore")
def solve_with_intercepts(
    master: Master, anchor: Anchor, price: float, guess: Indices, root: Array | None = None, stepper: Stepper = PLAIN
) -> Step | None:
    """Minimise the highest live cut plus ``|root @ (v - anchor)|^2 / 2``, within the master's other rows.

    This is a primal-dual Newton method with an active set. What is under the logarithm, and its marginal prices, are
    variables of their own. The ``price`` of the log-budget constraint falls by a bounded factor, so that the answer
    may leave it slack. None means that no solution was found.
    """
    rows, budgets, columns = master.rows, master.budgets, master.exposures
    start, live, matrix, sided = anchor.point[columns], stepper.others(rows.live), None, 0
    size, gross = len(start), float(np.abs(start).sum())
    if isinstance(master, FormsMaster):
        live, matrix, sided = master.stated(live), master.matrix, 0 if master.free else size
    # The log-budget row and the sides come first, so that a row keeps its number while cuts are added.
    numbers = np.concatenate([np.arange(1 + sided), 1 + sided + live])
    table = np.zeros((len(numbers), size + 1))
    table[1 : 1 + sided, :sided] = -np.eye(sided)
    table[1 + sided :] = np.column_stack([rows.slopes[live, columns], -rows.is_cut[live]])
    slopes, cuts, active = table[:, :-1], table[:, -1] < 0, np.flatnonzero(np.isin(numbers, guess))
    errors = np.append(np.zeros(1 + sided), anchor.errors[live])
    squared = np.zeros((size, size)) if root is None else root.T @ root

    forms, moved = anchor.point[: master.size].copy(), np.zeros(size)
    marginal, least = price * budgets / forms, max(1e-3 * price, anchor.negligible)
    exposures = forms if matrix is None else start.copy()
    reach, ridge, change, full, found = price, 1e-4 if root is None else 1e-9, np.inf, 0, None
    noise: Array | float = 0.0  # The rounding in each marginal price.
    for _ in range(100):
        # Aiming at most tenfold below the present products keeps the iterates off the boundary.
        products = marginal * forms
        targets = np.maximum(least * budgets, np.maximum(0.1 * products, RESOLVED * noise * forms) - price * budgets)
        curvature, pull, logarithms = marginal / forms, targets / forms, budgets / forms
        if matrix is None:
            metric = _metric(squared, root, None, curvature, 0.01 / reach)
        else:
            # A proximal term makes each programme strictly convex, and vanishes as the steps do.
            flat = np.full(size, ridge * products.sum() / (exposures @ exposures))
            metric = _metric(squared, root, matrix * np.sqrt(curvature)[:, None], flat, 0.01 / reach)
            pull, logarithms = pull @ matrix, logarithms @ matrix
        gradient = np.append(-pull if root is None else (root @ moved) @ root - pull, 1.0)
        slopes[0] = -logarithms
        heights = slopes @ moved - errors
        slack = np.where(cuts, heights[cuts].max() - heights, -slopes @ exposures)
        slack[0] = budgets @ np.log(forms)
        # Under forms a position can be zero, and is then known only to the rounding of the others.
        sizes = np.abs(slopes) @ (np.abs(exposures) + (0.0 if matrix is None else gross / size)) + 1e-100
        sizes[cuts] = np.abs(slopes[cuts]) @ np.abs(moved) + errors[cuts] + reach
        # Around a close hedge, the terms of a cut from afar dwarf those of the highest.
        highest = slopes[cuts][heights[cuts].argmax()]
        origin = Origin(exposures, float(np.abs(highest) @ np.abs(exposures) + products.sum()))
        solved = stepper.minimise(origin, metric, gradient, table / sizes[:, None], slack / sizes, active)
        if solved is None or not np.isfinite(solved.step).all():
            break
        step, rise, active = solved.step[:-1], abs(solved.step[-1]), solved.active
        if rise > 10 * reach:  # The proximal term of the level has held it back.
            reach = 100 * rise
            continue
        multipliers = np.zeros(len(table))
        multipliers[active] = solved.multipliers / sizes[active]
        if matrix is None:
            noise = EPSILON * multipliers[1:] @ np.abs(slopes[1:])
        primal = (step if matrix is None else matrix @ step) / forms
        wanted = targets + multipliers[0] * budgets
        dual = wanted / products - 1 - primal
        growth = np.abs(step).sum() / np.abs(exposures).sum()
        length = 0.9 / max(-primal.min(), 0.9, 0.03 * growth)
        moved += length * step
        forms = forms * (1 + length * primal)
        exposures = forms if matrix is None else exposures + length * step
        marginal = marginal * np.maximum(1 + dual, 0.1 / np.maximum(1 + length * primal, 1.0))
        if not (1e-100 < forms.min() <= forms.max() < 1e100 and 1e-200 < marginal.min() <= marginal.max() < 1e200):
            break
        price, reach = multipliers[0], max(1e-10 * float(marginal @ forms), 100 * rise)
        far = np.abs(exposures).sum() > FURTHEST * gross and slack[0] > -1e-9
        if length == 1 or (far and (slack[1:] >= -1e-9 * sizes[1:]).all()):
            exposures[active[(active > 0) & (active <= sided)] - 1] *= length < 1
            spread = rows.spread(multipliers[1 + sided :], live)
            if matrix is not None:
                spread[: master.size] = np.maximum(wanted - products * primal, 0.0) * (1 + primal) / forms
            point = exposures if matrix is None else np.append(forms, exposures)
            found = Step(point.copy(), spread, float(wanted.sum()), numbers[active])
            last, change = change, max(np.abs(primal).max(), np.abs(dual).max(), growth)
            if far or (change < 1e-7 and last < np.inf) or last < 2 * change < 1e-3 or (full := full + 1) == 20:
                break
            ridge = max(ridge / 4, 1e-9)
    return found and found._replace(multipliers=stepper.with_tangents(found.multipliers))


def _metric(squared: Array, root: Array | None, more: Array | None, diagonal: Array, level: float) -> Metric:
    """Of the exposures and the level: ``squared = root'root``, plus ``more'more``, plus a diagonal."""
    diagonal, parts = np.append(diagonal, level), [part for part in (root, more) if part is not None]
    if not parts:
        return Metric(diagonal)
    matrix = np.diag(diagonal)
    matrix[:-1, :-1] += squared if more is None else squared + more.T @ more
    if keeps_digits(matrix):
        return Metric(matrix)
    return Metric(Root(np.vstack([np.pad(np.vstack(parts), ((0, 0), (0, 1))), np.diag(np.sqrt(diagonal))])))
