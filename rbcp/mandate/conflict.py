"""Why no portfolio meets the constraints: a minimal conflict, and the nearest value that would end it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.engine.admissible import find_admissible
from rbcp.engine.invested.programme import REACH, Domain
from rbcp.engine.invested.search import Search
from rbcp.engine.limits import CANCELLED, Constraint, Limits, LimitsUnmet, limits_of
from rbcp.engine.problem import Problem
from rbcp.engine.room import NO_ROOM
from rbcp.errors import InfeasibleError, Interrupted
from rbcp.mandate.clause import Clause, clauses_of
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left

_MOST_NAMED = 8


def explain_infeasibility(problem: Problem, constraints: Sequence[Constraint]) -> InfeasibleError:
    """The error for limits that leave no room for all that has a budget."""
    try:
        return _explained(problem, constraints)
    except KeyboardInterrupt:
        raise Interrupted("No portfolio meets the constraints. The search for the reason was interrupted.") from None


def _explained(problem: Problem, constraints: Sequence[Constraint]) -> InfeasibleError:
    names, sides, forms = problem.market.names, problem.sides, problem.forms
    held, gross = np.flatnonzero(sides), not np.isscalar(problem.limits.normal)
    if sides.max() <= 0 and not gross:
        return InfeasibleError(
            "Constraints apply to weights that sum to 1, and with every asset held short there are none. "
            'Hold an asset long, or state the constraints on gross weights, with normalise="gross".'
        )
    clauses, remark = clauses_of(constraints, problem.market), _sides_text(sides, names)
    for limit in (limit for clause in clauses for limit in clause.limits.convex):
        limit.leave_out(np.flatnonzero(sides == 0))
    needed = np.diag(sides)[held] if forms is None else forms.matrix / np.abs(forms.matrix).max(axis=1, keepdims=True)
    search = Search(Domain.free(len(sides)) if problem.free else Domain.sided(np.abs(sides) if gross else sides))
    if gross:
        clauses = [replace(clause, limits=clause.limits.mirrored(problem.signs)) for clause in clauses]
        needed = needed * problem.signs
    if search.possible(_joined(clauses, search)) is False and not _possible_further(clauses, search):
        whole = "absolute weights" if gross else "weights"
        return explain_conflict(clauses, search.domain, remark, _other_sides(problem, constraints), whole)

    def room(kept: Sequence[Clause], rows: Sequence[int] | slice = slice(None)) -> float | None:
        zeros = Limits([], -needed[rows], np.zeros(len(needed[rows])))
        excess = search.least_excess(zeros, _joined(kept, search), roughly=True)
        return None if excess is None else -excess

    def roomy(kept: Sequence[Clause], rows: Sequence[int] | slice = slice(None)) -> bool:
        found = room(kept, rows)
        return found is None or found > NO_ROOM

    if (found := room(clauses)) is None or found > NO_ROOM:
        message = (
            f"No portfolio that holds all that has a budget meets {_named(clauses)}.{_rough()} Loosen a constraint."
            if found is None
            else f"The constraints leave too little room to solve in: {_named(clauses)}. Loosen one of them a little."
        )
        return InfeasibleError(message, [clause.label for clause in clauses])
    conflict = _minimal([], clauses, roomy) if roomy([]) else []
    forced = _forced(list(range(len(needed))), lambda rows: roomy(conflict, rows))
    if forms is None:
        what = f"the weight of {listed(names[held[forced]]) if forced else 'some asset'} must be zero"
        why = "an asset with a budget has to be held. Loosen the constraint, or give the asset a budget of 0."
    else:
        which = listed(forms.labels[row] for row in forced) if forced else f"every {forms.kind} at once"
        what = f"the exposure to {which} cannot be positive"
        why = "whatever has a budget needs a positive one. Loosen or drop the constraints, or give it a budget of 0."
    return InfeasibleError(
        f"Under {_named(conflict) or 'weights that sum to 1'}, {what}, but {why}{remark}{_rough()}",
        [clause.label for clause in conflict],
    )


def _other_sides(problem: Problem, constraints: Sequence[Constraint]) -> str:
    """Advice on ``signs`` or ``normalise``, if it is seen to leave room."""
    if problem.forms is not None:
        return ""
    sides, limits, gross = problem.sides, problem.limits, not np.isscalar(problem.limits.normal)

    def works(sides: Array, *, gross: bool) -> bool:
        try:
            stated = limits_of(constraints, problem.market).on_sides(sides, gross=gross)
            return seconds_left() > 0 and find_admissible(stated, sides) is not None
        except LimitsUnmet:
            return False

    alone = (np.count_nonzero(limits.matrix, axis=1) == 1) & (limits.bounds < 0)
    opposed = (limits.matrix[alone] * sides > 0).any(axis=0)
    if opposed.any() and works(wanted := np.where(opposed, -sides, sides), gross=gross):
        pairs = ", ".join(f"{listed([name])}: -1" for name in problem.market.names[wanted < 0])
        return f" A bound does not choose an asset's side: for that, give signs={{{pairs}}}."
    neutral = (np.ptp(limits.matrix, axis=1) == 0) & (limits.matrix[:, 0] > 0) & (limits.bounds < limits.matrix[:, 0])
    if gross or not neutral.any():
        return ""
    if sides.min() >= 0:
        return ' For a market-neutral book, name the short assets in signs=, and add normalise="gross".'
    return ' For a market-neutral book, add normalise="gross".' if works(sides, gross=True) else ""


def explain_conflict(
    clauses: Sequence[Clause], domain: Domain, remark: str = "", advice: str = "", whole: str = "weights"
) -> InfeasibleError:
    """The error for clauses that no weights in the domain meet. Other ``advice`` takes the place of a nearest value."""
    search = Search(domain)
    ranked = sorted(clauses, key=lambda clause: clause.rank)
    # The likeliest culprits are the first to be tried, so that they are the ones to be named.
    conflict = _minimal([], ranked[::-1], lambda kept: search.possible(_joined(kept, search)) is not False)[::-1]
    if _possible_further(conflict, search):
        if _possible_further(clauses, search):
            return InfeasibleError(
                f"Only positions beyond {REACH:g} times the capital meet {_named(conflict)}, and those are not sought. "
                "Loosen a constraint.",
                [clause.label for clause in conflict],
            )
        return explain_conflict(clauses, domain.widened(), remark, advice, whole)
    alone, labels = len(conflict) == 1, [clause.label for clause in conflict]
    message = f"No portfolio meets {_named(conflict)}{'' if alone else ' together'}"
    plain = alone and conflict[0].rank == 0 and not remark and not advice
    if plain and not domain.lower.any() and Search(Domain.free(len(domain.lower))).possible(conflict[0].limits):
        message += f", as the {whole} cannot be negative."
    else:
        message += f", as the {whole} must sum to 1." if plain or (alone and "normalise" in advice) else "."
    message += remark + _rough()
    # A value is of most use if it mends the whole problem, which takes all the other constraints into account.
    for pool, setting in ((ranked, "With the rest as it is"), (conflict, "There are other conflicts too. In this one")):
        nearest: list[tuple[Clause, float]] = []
        for clause in conflict[::-1][:2]:
            others = _joined([each for each in pool if each is not clause], search)
            if (excess := search.least_excess(clause.limits, others)) is None:
                break
            if not (advice or nearest) and _nearer_further(clause.limits, others, search, excess):
                reached = f"[{clause.label_at(clause.relaxed(excess), 6)}]"
                way_out = (
                    f" Positions of up to {REACH:g} times the capital reach {reached}. Larger ones come nearer, but "
                    f"none beyond {1 / CANCELLED:,.0f} times are sought. Loosen it a little beyond that."
                )
                return InfeasibleError(message + way_out, labels)
            nearest.append((clause, clause.relaxed(excess)))
        if nearest:
            ways = ", or else ".join(f"[{clause.label_at(value, 6)}]" for clause, value in nearest)
            lead = "The" if len(ranked) == 1 else f"{setting}, the"
            way_out = advice or f" {lead} nearest that can be reached is {ways}. Loosen it a little beyond that."
            return InfeasibleError(message + way_out, labels, nearest[0][1])
    return InfeasibleError(message + (advice or " Loosen a constraint."), labels)


def _possible_further(clauses: Sequence[Clause], search: Search) -> bool:
    """Whether it is only the reach of a domain with short sales that keeps its weights from meeting the clauses."""
    domain = search.domain
    return domain.lower.min() == -REACH and bool(Search(domain.widened()).possible(_joined(clauses, search)))


def _nearer_further(limits: Limits, others: Limits, search: Search, excess: float) -> bool:
    """Whether it is only the reach of a domain with short sales that sets this least excess."""
    domain = search.domain
    further = Search(domain.widened()).least_excess(limits, others) if domain.lower.min() == -REACH else None
    return further is not None and further < 0.999 * excess


def _joined(clauses: Sequence[Clause], search: Search) -> Limits:
    return Limits.join([clause.limits for clause in clauses], len(search.domain.lower))


def _rough() -> str:
    return " The time limit cut the search for the reason short, so it may name too many." * (seconds_left() <= 0)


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
    return " and ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]]))


def _sides_text(sides: Array, names: pd.Index) -> str:
    facts = ((sides == 0, "Not held, for a budget of 0"), (sides < 0, "Held short"))
    return "".join(f" {text}: {listed(names[which])}." for which, text in facts if which.any())
