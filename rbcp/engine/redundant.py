"""Where the rows that bind fix the total by themselves, many multipliers give one pull, each with another ``kappa``.

Bonds at 40% and the rest at 60% are such rows. So is each asset that a cap on turnover leaves untraded. A solver's
choice among those multipliers is an accident.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from rbcp.engine.limits import Limits
from rbcp.engine.master.highs import solve_highs
from rbcp.engine.problem import Problem, Solution
from rbcp.support.arrays import Array

# A row binds if it is within this part of its terms, and rows repeat each other if they do so to this part.
_TIGHT, _REPEATED = 1e-8, 1e-12
# A smaller change in kappa for a unit of multiplier may be the rounding of rows that all but repeat each other.
_SLIGHT = 1e-6


def nearest_multipliers(problem: Problem, solution: Solution) -> Solution:
    """The solution with those of its multipliers that come nearest to giving its own ``kappa``."""
    limits, exposures, pull, held = problem.limits, solution.exposures, solution.pull, problem.sides != 0
    if exposures is None or pull is None or solution.kappa is None or pull.bound == solution.kappa:
        return solution
    sizes = np.abs(limits.matrix[:, held]).max(axis=1, initial=0.0)
    tight = np.flatnonzero((limits.cone @ exposures >= -_TIGHT * sizes * np.abs(exposures).sum()) & (sizes > 0))
    kinks, (falls, rises) = _untraded(limits, exposures, pull.leeway * held)
    if not _may_fix_total(limits, limits.matrix[tight], held & ~kinks.matrix.any(axis=0)):
        return solution
    rows, bounds = np.vstack([limits.matrix[tight] * held, kinks.matrix]), np.append(limits.bounds[tight], kinks.bounds)
    sizes, wanted = np.append(sizes[tight], np.ones(kinks.count)), solution.kappa - pull.bound
    idle = null_space((np.vstack([limits.cone[tight], kinks.cone])[:, held] / sizes[:, None]).T, _REPEATED)
    gains = np.sign(wanted) * (bounds / sizes) @ idle
    if not np.abs(gains).max(initial=0.0) > _SLIGHT:
        return solution
    labels, rows_under = [limits.labels[row] for row in tight.tolist()], Counter(limits.labels)
    # A label with several rows does not tell which of them has its multiplier.
    spare = [solution.multipliers.get(label, 0.0) * (rows_under[label] == 1) for label in labels]
    lowest, highest = -np.append(spare, falls), np.append(np.full(len(tight), np.inf), rises)
    if (mix := _least_mix(idle, gains, lowest * sizes / abs(wanted), highest * sizes / abs(wanted))) is None:
        return solution
    change = np.clip(abs(wanted) * mix / sizes, lowest, highest)
    multipliers = dict(solution.multipliers)
    for label, step in zip(labels, change[: len(tight)].tolist(), strict=True):
        multipliers[label] = multipliers.get(label, 0.0) + step
    pull = pull._replace(
        slope=pull.slope + change @ rows,
        bound=pull.bound + float(change @ bounds),
        terms=pull.terms + np.abs(change) @ np.abs(rows),
    )
    least = _REPEATED * max(multipliers.values(), default=0.0)
    return replace(
        solution, pull=pull, multipliers={label: each for label, each in multipliers.items() if each > least}
    )


def _least_mix(idle: Array, gains: Array, lowest: Array, highest: Array) -> Array | None:
    """The mix of the columns, between those ends, whose gain is nearest to 1.

    Its largest entry has a cost, or both sides of an equality could take multipliers that drown the digits of the rest.
    """
    ones, none = np.ones(len(idle)), np.full(len(idle), np.inf)
    matrix = np.column_stack([np.vstack([idle, idle, -idle, gains]), np.concatenate([0 * ones, -ones, -ones, [0.0]])])
    ends = np.concatenate([lowest, -none, -none, [-np.inf]]), np.concatenate([highest, 0 * ones, 0 * ones, [1.0]])
    boundless = np.full(len(gains) + 1, np.inf)
    solved = solve_highs(np.append(-gains, _SLIGHT), (-boundless, boundless), matrix, ends)
    return None if solved is None else idle @ solved.point[:-1]


def _untraded(limits: Limits, exposures: Array, leeway: Array) -> tuple[Limits, Array]:
    """A row for each asset on the kink of a distance that has a multiplier, and how far its own may fall and rise."""
    centres = np.array([limit.centre for limit in limits.distances.values()]).reshape(-1, len(exposures))
    still = np.abs(exposures - centres * limits.total(exposures)) <= _TIGHT * np.abs(exposures).sum()
    numbers, assets = np.nonzero(still & leeway.any(axis=1))
    rows = 1.0 * (assets[:, None] == np.arange(len(exposures)))
    return Limits([""] * len(rows), rows, centres[numbers, assets], normal=limits.normal), leeway[numbers, :, assets].T


def _may_fix_total(limits: Limits, rows: Array, traded: NDArray[np.bool_]) -> bool:
    """Whether the rows add up to the total of these assets. It spares most solves a large null space."""
    rows, normal = rows[:, traded], (limits.normal * traded)[traded]
    if not (rows.size and rows.any(axis=0).all()):
        return not traded.any()
    rows = rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-100)
    return bool(np.abs(np.linalg.lstsq(rows.T, normal)[0] @ rows - normal).max() < 1e-6)
