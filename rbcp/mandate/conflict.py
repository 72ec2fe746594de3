"""Why no portfolio meets the constraints: a minimal conflict, and the nearest value that would end it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.engine.invested.objectives import Excess
from rbcp.engine.invested.programme import Domain, Invested
from rbcp.engine.invested.solving import minimise
from rbcp.engine.limits import Constraint, Limits, LimitsUnmet
from rbcp.engine.master.highs import solve_highs
from rbcp.engine.problem import Problem
from rbcp.errors import InfeasibleError, NotConvergedError
from rbcp.mandate.clause import Clause, clauses_of
from rbcp.support.arrays import Array

# A weight that cannot exceed this is forced to zero, as constraints hold only to this tolerance.
_NO_ROOM = 1e-9
_MOST_NAMED = 8


def explain_infeasibility(problem: Problem, constraints: Sequence[Constraint]) -> InfeasibleError:
    """The error for limits that leave no room to hold every asset that has a budget."""
    names, sides = problem.market.names, problem.signs * (problem.budgets > 0)
    if sides.max() <= 0:
        return InfeasibleError(
            "Constraints apply to weights that sum to 1, and with every asset held short there are none. "
            "Drop the constraints, or hold an asset long."
        )
    clauses, search = clauses_of(constraints, problem.market), _Search(Domain.sided(sides))
    if not search.feasible(clauses):
        return explain_conflict(clauses, search.domain, _sides_text(sides, names))
    held = np.flatnonzero(sides)
    zeros = Limits([], -np.diag(sides)[held], np.zeros(len(held)))

    def roomy(kept: Sequence[Clause], rows: Limits = zeros) -> bool:
        excess = search.least_excess(rows, kept, roughly=True)
        return excess is not None and excess < -_NO_ROOM

    if roomy(clauses):
        return InfeasibleError(
            f"The constraints leave too little room to solve in: {_named(clauses)}. Loosen one of them a little.",
            [clause.label for clause in clauses],
        )
    conflict = _minimal([], clauses, roomy)
    forced = _forced(
        list(range(len(held))), lambda rows: roomy(conflict, Limits([], zeros.matrix[rows], np.zeros(len(rows))))
    )
    return InfeasibleError(
        f"Under {_named(conflict)}, the weight of {listed(names[held[forced]]) if forced else 'some asset'} must be "
        "zero, but an asset with a budget has to be held. Loosen the constraint, or give the asset a budget of 0."
        + _sides_text(sides, names),
        [clause.label for clause in conflict],
    )


def explain_conflict(clauses: Sequence[Clause], domain: Domain, remark: str = "") -> InfeasibleError:
    """The error for clauses that no weights in the domain meet."""
    search = _Search(domain)
    ranked = sorted(clauses, key=lambda clause: clause.rank)
    # The likeliest culprits are the first to be tried, so that they are the ones to be named.
    conflict = _minimal([], ranked[::-1], search.feasible)[::-1]
    alone = len(conflict) == 1
    message = f"No portfolio meets {_named(conflict)}{'' if alone else ' together'}"
    message += ", as the weights must sum to 1." if alone and conflict[0].rank == 0 and not remark else "."
    labels = [clause.label for clause in conflict]
    # A value is of most use if it mends the whole problem, which takes all the other constraints into account.
    for pool, setting in ((ranked, "With the rest as it is"), (conflict, "There are other conflicts too. In this one")):
        nearest: list[tuple[Clause, float]] = []
        for clause in conflict[::-1][:2]:
            excess = search.least_excess(clause.limits, [other for other in pool if other is not clause])
            if excess is None:
                break
            nearest.append((clause, clause.relaxed(excess)))
        if nearest:
            ways = ", or else ".join(f"[{clause.label_at(value, 6)}]" for clause, value in nearest)
            lead = "The" if len(ranked) == 1 else f"{setting}, the"
            message += f"{remark} {lead} nearest that can be reached is {ways}. Loosen it a little beyond that."
            return InfeasibleError(message, labels, nearest[0][1])
    return InfeasibleError(f"{message}{remark} Loosen a constraint.", labels)


@dataclass(frozen=True)
class _Search:
    """Questions about the weights of a domain that meet some clauses."""

    domain: Domain

    def feasible(self, clauses: Sequence[Clause]) -> bool:
        nothing = Limits([], np.zeros((1, len(self.domain.lower))), np.zeros(1))
        return self.least_excess(nothing, clauses, roughly=True) is not None

    def least_excess(self, target: Limits, clauses: Sequence[Clause], *, roughly: bool = False) -> float | None:
        """How near the weights can come to meeting ``target``; None if none were found that meet the clauses."""
        limits = Limits.join([clause.limits for clause in clauses], len(self.domain.lower))
        if not limits.convex and not target.convex:
            return self._linear_excess(target, limits)
        excess = Excess(target)
        unit = float(np.abs(excess.evaluate(self.domain.centre()).cut.marginal).max()) or 1.0
        programme = Invested(excess, limits, self.domain, unit, _NO_ROOM if roughly else 0.1, excess.rows)
        try:
            return minimise(programme, tol=0.5 if roughly else 1e-9).value
        except (LimitsUnmet, NotConvergedError):
            return None

    def _linear_excess(self, target: Limits, limits: Limits) -> float | None:
        assets, unit = len(self.domain.lower), float(np.abs(target.matrix).max()) or 1.0
        sizes = np.append(np.full(len(target.bounds), unit), np.abs(limits.matrix).max(axis=1, initial=0.0))
        sizes[sizes == 0] = np.abs(np.append(target.bounds, limits.bounds))[sizes == 0] + 1e-300
        matrix = np.vstack([np.vstack([target.matrix, limits.matrix]) / sizes[:, None], np.ones(assets)])
        matrix = np.column_stack([matrix, -1.0 * (np.arange(len(matrix)) < len(target.bounds))])
        solved = solve_highs(
            np.eye(1, assets + 1, assets)[0],
            (np.append(self.domain.lower, -np.inf), np.append(self.domain.upper, np.inf)),
            matrix,
            (
                np.append(np.full(len(sizes), -np.inf), 1.0),
                np.append(np.append(target.bounds, limits.bounds) / sizes, 1),
            ),
        )
        return None if solved is None else unit * float(solved.point[-1])


def _minimal(kept: list[Clause], rest: list[Clause], holds: Callable[[Sequence[Clause]], bool]) -> list[Clause]:
    """A part of ``rest``, none of which can be spared, that fails together with ``kept``: Junker's QuickXplain."""
    if len(rest) <= 1:
        return rest
    first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
    needed = _minimal(kept + first, second, holds) if holds(kept + first) else []
    return (_minimal(kept + needed, first, holds) if not needed or holds(kept + needed) else []) + needed


def _forced(rows: list[int], roomy: Callable[[list[int]], bool]) -> list[int]:
    """The rows without room. By convexity, those that have some each have it all at once."""
    if roomy(rows):
        return []
    half = len(rows) // 2
    return _forced(rows[:half], roomy) + _forced(rows[half:], roomy) if half else rows


def _named(clauses: Sequence[Clause]) -> str:
    labels = [f"[{clause.label}]" for clause in clauses[:_MOST_NAMED]]
    labels += [f"{len(clauses) - _MOST_NAMED} more"] * (len(clauses) > _MOST_NAMED)
    return " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))


def _sides_text(sides: Array, names: pd.Index) -> str:
    facts = ((sides == 0, "Not held, for a budget of 0"), (sides < 0, "Held short"))
    return "".join(f" {text}: {listed(names[which])}." for which, text in facts if which.any())
