"""An admissible portfolio, sought without regard to the risk that is budgeted."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbcp.engine.invested.lifting import linear_excess, linear_nearest
from rbcp.engine.invested.objectives import Excess
from rbcp.engine.invested.programme import Domain, Invested
from rbcp.engine.invested.solving import minimise
from rbcp.engine.limits import Limits, LimitsUnmet, NoExposure
from rbcp.engine.master.highs import solve_highs
from rbcp.engine.oracles.base import Coordinates
from rbcp.engine.problem import Problem
from rbcp.engine.room import NO_ROOM, proves_no_room, widest
from rbcp.errors import NotConvergedError
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left


def admissible_in(problem: Problem) -> Array | None:
    """``find_admissible``, or under forms ``exposed_within``. The many runs on one problem share the search."""
    limits, forms = problem.limits, problem.forms
    key = (problem.sides.tobytes(), None if forms is None else forms.matrix.tobytes())
    if key in limits.admissible:
        return limits.admissible[key]
    found = find_admissible(limits, problem.sides) if forms is None else exposed_within(problem)
    if found is not None or seconds_left() > 0:  # One that ran out of time may be given more.
        limits.admissible[key] = found
    return found


def find_admissible(limits: Limits, sides: Array) -> Array | None:
    """Weights that hold every asset with a side, well inside the limits; None if the search gave out.

    Raises:
        LimitsUnmet: there are none.
    """
    if not np.isscalar(limits.normal):
        signs = np.asarray(limits.normal)
        sizes = find_admissible(limits.mirrored(signs), np.abs(sides))
        return None if sizes is None else signs * sizes
    if rows_leave_none(limits, sides):
        raise LimitsUnmet
    held = np.flatnonzero(sides)
    if (sizes := widest(limits.cone[:, held] * sides[held], sides[held])) is None:
        return None
    centre = np.zeros(len(sides))
    centre[held] = sizes * sides[held] / (sizes @ sides[held])
    if not limits.violation(centre):
        return centre
    for middle in (limit.middle() for limit in limits.convex):
        if (
            middle is not None
            and (found := _near(limits, sides, np.maximum(middle * sides, 0) * sides, centre)) is not None
        ):
            return found
    if limits.convex and (linear_excess(Domain.sided(sides).widened(), limits) or 0.0) > NO_ROOM:
        raise LimitsUnmet  # Cuts would need one for each asset to show that of a cap on turnover.
    deepest = _deepest(limits, sides, centre) if limits.convex else None
    return None if deepest is None else _near(limits, sides, deepest, centre)


def rows_leave_none(limits: Limits, sides: Array) -> bool:
    """Whether the linear limits alone are proved to leave no room for weights on these sides."""
    held = np.flatnonzero(sides)
    return proves_no_room(limits.cone[:, held] * sides[held], (limits.normal * sides)[held])


def find_exposed(problem: Problem, coordinates: Coordinates) -> Array:
    """Exposures on the problem's sides at which every form is positive, whatever the limits.

    Raises:
        NoExposure: there are none.
    """
    assert problem.forms is not None
    matrix = coordinates.slope(problem.forms.matrix)
    matrix /= np.abs(matrix).max(axis=1, keepdims=True)
    count, size = matrix.shape
    fitted = np.linalg.pinv(matrix).sum(axis=1).astype(np.float64) if problem.free else np.ones(size)
    if (matrix @ fitted > 1e-3 * np.abs(matrix) @ np.abs(fitted)).all():
        return coordinates.exposures(fitted)
    lower = np.append(np.full(size, -1.0 if problem.free else 0.0), -np.inf)
    columns, rows = (lower, np.append(np.ones(size), np.inf)), (np.full(count, -np.inf), np.zeros(count))
    # Beside an asset of little risk the others' loadings look like none, so a refusal rests on them as they were given.
    for units in (np.ones(size), 1 / np.abs(coordinates.factors)):
        matrix = matrix * units
        matrix /= np.abs(matrix).max(axis=1, keepdims=True)
        objective = -np.eye(1, size + 1, size)[0]
        solved = solve_highs(objective, columns, np.column_stack([-matrix, np.ones(count)]), rows)
        if solved is not None and (matrix @ solved.point[:-1]).min() > NO_ROOM:
            return coordinates.exposures(units * solved.point[:-1])
    prices = np.zeros(count) if solved is None else np.maximum(solved.prices, 0.0)
    combined = prices @ matrix
    if not (np.abs(combined) if problem.free else combined).max() < 10 * NO_ROOM * prices.sum():
        raise NotConvergedError("No portfolio with a positive exposure to every factor was found. Give start= one.")
    raise NoExposure(np.flatnonzero(prices > NO_ROOM).tolist())


def exposed_within(problem: Problem) -> Array | None:
    """Weights within the limits at which every form is positive; None if the search gave out.

    Raises:
        LimitsUnmet: there are none.
    """
    assert problem.forms is not None
    limits, sides, rows = problem.limits, problem.sides, -problem.forms.matrix
    # The search for the largest exposures learns a convex limit by cuts, which is slow and seldom needed.
    anyway = _exposed_anyway(problem) if limits.convex else None
    if anyway is not None and (rows @ anyway < -1e-2 * np.abs(rows) @ np.abs(anyway)).all():
        return anyway
    if not np.isscalar(signs := limits.normal):
        limits, sides, rows = limits.mirrored(np.asarray(signs)), np.abs(sides), rows * signs
    if sides.max() <= 0:
        raise LimitsUnmet
    excess = Excess(Limits([], rows / np.abs(rows).max(axis=1, keepdims=True), np.zeros(len(rows))))
    domain = Domain.free(len(sides)) if problem.free else Domain.sided(sides)
    try:
        found = _most_exposed(excess, limits, domain)
    except NotConvergedError:
        return anyway if limits.convex else _exposed_anyway(problem)
    if found is None and domain.lower.any():
        with suppress(NotConvergedError):  # It may be only the domain that leaves no room.
            found = _most_exposed(excess, limits, domain.widened())
    if found is None:
        raise LimitsUnmet
    return signs * found


def _most_exposed(excess: Excess, limits: Limits, domain: Domain) -> Array | None:
    """Weights at which the least form is at least half as large as it can be; None if that is not positive."""
    try:
        minimum = minimise(Invested(excess, limits, domain, 1.0, NO_ROOM, excess.rows), tol=0.5)
    except LimitsUnmet:
        return None
    return minimum.weights if minimum.value < -NO_ROOM else None


def _exposed_anyway(problem: Problem) -> Array | None:
    """Weights that hold every asset within the limits, if their forms happen to be positive."""
    try:
        found = find_admissible(problem.limits, problem.sides)
    except LimitsUnmet:  # Under forms, an asset need not be held.
        return None
    return found if found is not None and problem.level(found) > 0 else None


def _deepest(limits: Limits, sides: Array, centre: Array) -> Array | None:
    """Weights within the rows at which the convex limits are slack.

    Cuts would be slow to learn a distance. So one point is sought deep in the distances, and one within them at which
    the worst of the other limits is at least half as slack as it can be. Some point between has room in all.
    """
    domain, edges = Domain.sided(sides), NO_ROOM * sides
    for scales in (limit.scales() for limit in limits.convex):
        if scales is not None and scales.min() > 0:  # Of a huge asset, that much may be more than a cap allows.
            edges = sides * np.minimum(np.abs(edges), NO_ROOM * scales.min() / scales)
    domain = Domain(np.where(sides > 0, edges, domain.lower), np.where(sides < 0, edges, domain.upper))
    rows, none = Limits(limits.labels, limits.matrix, limits.bounds), Limits.join([], len(sides))
    distances = list(limits.distances.values())
    nearest = linear_nearest(domain, replace(none, convex=distances), rows) if distances else None
    if nearest is None or nearest[1] > -NO_ROOM:
        distances = []
    deep = None if nearest is None else domain.snapped(nearest[0])
    if not (others := [limit for limit in limits.convex if limit not in distances]):
        return deep
    excess = Excess(replace(none, convex=others), at=centre)
    try:
        minimum = minimise(Invested(excess, replace(rows, convex=distances), domain, 1.0, floor=1e-12), tol=0.5)
    except (LimitsUnmet, NotConvergedError):
        return None
    if minimum.value > 1e-12 and np.abs(minimum.weights).max() < 0.999 * domain.upper.max():
        raise LimitsUnmet
    return minimum.weights if deep is None or not distances else _near(limits, sides, minimum.weights, deep)


def _near(limits: Limits, sides: Array, inner: Array, centre: Array) -> Array | None:
    """Admissible weights on the way from a point inside the convex limits, which may hold none of some asset."""

    def admits(weights: Array) -> bool:
        return bool((np.sign(weights) == sides).all() and weights.sum() > 0 and not limits.violation(weights))

    for part in 0.25 ** np.arange(1, 16):
        mixed = inner + part * (centre - inner)
        if admits(mixed):
            return (inner + part / 2 * (centre - inner)) / mixed.sum() if not limits.violation(inner) else mixed
    return inner if admits(inner) else None


def pulled_inside(limits: Limits, exposures: Array, admissible: Array) -> Array:
    """The first admissible point, nearly, on the way from these exposures to an admissible portfolio."""
    admissible = admissible * (np.abs(exposures).sum() / np.abs(admissible).sum())
    low, high = -14.0, 0.0  # Logarithms of the part of the way.
    while high - low > 0.1:
        middle = (low + high) / 2
        if limits.violation(exposures + 10**middle * (admissible - exposures)):
            low = middle
        else:
            high = middle
    return exposures + 10**high * (admissible - exposures)
