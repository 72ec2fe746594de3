"""Roots of the equations that fix a measure's auxiliary variable."""

from collections.abc import Callable

from rbcp.support.arrays import Array


def weights_at_root(trial: Callable[[float], tuple[float, Array]], low: float, high: float) -> Array:
    """The weights at which a residual that rises from ``low`` to ``high`` is zero. ``trial`` gives both.

    Weights make a valid cut only if their residual, which is convex in them, is not positive. So the
    two trials that end up around the root are mixed, which holds however steep the residual is.
    """
    from scipy.optimize import brentq

    ends = {low: trial(low), high: trial(high)}
    below, above = ends[low], ends[high]
    if below[0] >= 0 or above[0] <= 0:  # Rounding has moved the root to an end.
        return below[1] if below[0] >= 0 else above[1]

    def residual(point: float) -> float:
        nonlocal below, above
        latest = ends.pop(point, None) or trial(point)
        below, above = (latest, above) if latest[0] <= 0 else (below, latest)
        return latest[0]

    brentq(residual, low, high, xtol=1e-15 * (high - low), maxiter=400, disp=False)
    return below[1] + below[0] / (below[0] - above[0]) * (above[1] - below[1])
