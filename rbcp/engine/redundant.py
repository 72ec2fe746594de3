"""Where the rows that bind fix the total by themselves, many multipliers give one pull, each with another ``kappa``.

Bonds at 40% and the rest at 60% are such rows. A solver's choice among those multipliers is an accident.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from rbcp.engine.master.highs import solve_highs
from rbcp.engine.problem import Problem, Solution

# A row binds if it is within this part of its terms, and rows repeat each other if they do so to this part.
_TIGHT, _REPEATED = 1e-8, 1e-12


def nearest_multipliers(problem: Problem, solution: Solution) -> Solution:
    """The solution with those of its multipliers that come nearest to giving its own ``kappa``."""
    limits, exposures, pull, held = problem.limits, solution.exposures, solution.pull, problem.sides != 0
    if exposures is None or pull is None or solution.kappa is None or pull.bound == solution.kappa:
        return solution
    sizes = np.abs(limits.matrix[:, held]).max(axis=1, initial=0.0)
    tight = np.flatnonzero((limits.cone @ exposures >= -_TIGHT * sizes * np.abs(exposures).sum()) & (sizes > 0))
    if not limits.matrix[tight][:, held].any(axis=0).all():
        return solution
    sizes, wanted = sizes[tight], solution.kappa - pull.bound
    idle = null_space((limits.cone[tight][:, held] / sizes[:, None]).T, _REPEATED)
    gains = np.sign(wanted) * (limits.bounds[tight] / sizes) @ idle
    if not np.abs(gains).max(initial=0.0) > _TIGHT:
        return solution
    labels, rows_under = [limits.labels[row] for row in tight.tolist()], Counter(limits.labels)
    # A label with several rows does not tell which of them has its multiplier.
    spare = np.array([solution.multipliers.get(label, 0.0) * (rows_under[label] == 1) for label in labels])
    boundless = np.full(len(gains), np.inf)
    lowest, highest = np.append(-spare * sizes / abs(wanted), -np.inf), np.append(np.full(len(tight), np.inf), 1.0)
    if (solved := solve_highs(-gains, (-boundless, boundless), np.vstack([idle, gains]), (lowest, highest))) is None:
        return solution
    change = np.maximum(abs(wanted) * (idle @ solved.point) / sizes, -spare)
    multipliers = dict(solution.multipliers)
    for label, step in zip(labels, change.tolist(), strict=True):
        multipliers[label] = multipliers.get(label, 0.0) + step
    rows = limits.matrix[tight] * held
    pull = pull._replace(
        slope=pull.slope + change @ rows,
        bound=pull.bound + float(change @ limits.bounds[tight]),
        terms=pull.terms + np.abs(change) @ np.abs(rows),
    )
    least = _REPEATED * max(multipliers.values())
    return replace(
        solution, pull=pull, multipliers={label: each for label, each in multipliers.items() if each > least}
    )
