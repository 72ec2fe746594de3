"""An admissible portfolio, sought without regard to the risk that is budgeted."""

import numpy as np

from rbcp.engine.invested.objectives import Excess
from rbcp.engine.invested.programme import Domain, Invested
from rbcp.engine.invested.solving import minimise
from rbcp.engine.limits import Limits, LimitsUnmet
from rbcp.engine.room import NO_ROOM, proves_no_room, widest
from rbcp.errors import NotConvergedError
from rbcp.support.arrays import Array


def find_admissible(limits: Limits, sides: Array) -> Array | None:
    """Weights that hold every asset with a side, well inside the limits; None if the search gave out.

    Raises:
        LimitsUnmet: there are none.
    """
    if not np.isscalar(limits.normal):
        signs = np.asarray(limits.normal)
        sizes = find_admissible(limits.mirrored(signs), np.abs(sides))
        return None if sizes is None else signs * sizes
    held = np.flatnonzero(sides)
    rows = limits.cone[:, held] * sides[held]
    if proves_no_room(rows, sides[held]):
        raise LimitsUnmet
    if (sizes := widest(rows, sides[held])) is None:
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
    deepest = _deepest(limits, sides, centre) if limits.convex else None
    return None if deepest is None else _near(limits, sides, deepest, centre)


def _deepest(limits: Limits, sides: Array, centre: Array) -> Array | None:
    """Weights within the rows at which the worst convex limit is at least half as slack as it can be."""
    excess = Excess(Limits([], limits.matrix[:0], limits.bounds[:0], limits.convex), at=centre)
    domain, edges = Domain.sided(sides), NO_ROOM * sides
    domain = Domain(np.where(sides > 0, edges, domain.lower), np.where(sides < 0, edges, domain.upper))
    rows = Limits(limits.labels, limits.matrix, limits.bounds)
    try:
        minimum = minimise(Invested(excess, rows, domain, 1.0, floor=1e-12), tol=0.5)
    except (LimitsUnmet, NotConvergedError):
        return None
    if minimum.value > 1e-12 and np.abs(minimum.weights).max() < 0.999 * domain.upper.max():
        raise LimitsUnmet
    return minimum.weights


def _near(limits: Limits, sides: Array, inner: Array, centre: Array) -> Array | None:
    """Admissible weights on the way from a point inside the convex limits, which may hold none of some asset."""
    for part in 0.25 ** np.arange(1, 16):
        mixed = inner + part * (centre - inner)
        if (np.sign(mixed) == sides).all() and mixed.sum() > 0 and not limits.violation(mixed):
            return (inner + part / 2 * (centre - inner)) / mixed.sum() if not limits.violation(inner) else mixed
    return None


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
