"""``minimise``: prove a direct method's guess, or close the gap by cutting planes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbcp.engine.invested.lifting import is_linear, linear_excess
from rbcp.engine.invested.programme import Guess, Invested, Minimum, Outgrown
from rbcp.engine.limits import FEASIBLE, LimitsUnmet
from rbcp.engine.problem import Settings
from rbcp.engine.room import NO_ROOM
from rbcp.errors import NotConvergedError
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left
from rbcp.support.progress import Iteration, Status

TOLERANCE = 1e-9
# The unit of an answer is at most this many times its own terms.
APART = 30.0
_MOST_UNITS = 7
_ADVICE = "Loosen a constraint that leaves almost no room, or drop an asset that nearly repeats others."


class Stalled(NotConvergedError):
    """The gap stopped closing. ``best`` is how far the run got."""

    def __init__(self, best: Minimum | None, state: str, advice: str = _ADVICE) -> None:
        super().__init__(f"The gap stopped closing {state}. {advice}")
        self.best, self.state = best, state


def minimise(
    programme: Invested,
    guess: Guess | None = None,
    tol: float = TOLERANCE,
    *,
    start: Array | None = None,
    keep_unit: bool = False,
    enough: Callable[[Iteration], bool] | None = None,
) -> Minimum:
    """The certified minimum, from admissible weights if there is a ``start``.

    With ``keep_unit``, the gap is in the programme's own unit, whatever its sizes.

    Raises:
        LimitsUnmet: no weights in the domain meet the limits.
        NotConvergedError: the gap stopped closing.
    """
    if programme.sizes is None or keep_unit:
        return _minimise(programme, guess, tol, start, enough=enough)
    if guess is None and programme.limits and (linear_excess(programme.domain, programme.limits) or 0.0) > NO_ROOM:
        raise LimitsUnmet  # A master that is scaled by the assets' sizes can be slow to tell.
    sizes, units = programme.sizes, [programme.unit]
    alone = sizes.alone()[sizes.alone() > 0]
    met = start is not None  # Whether any weights were seen to meet the limits.
    floor = programme.floor
    unstarted: list[float] = []  # Units in which no admissible weights were found, with none to start from.
    while True:
        # A larger unit is for the master's sake. It loosens the gap only as far as the master's digits require.
        programme = replace(programme, floor=floor * min(max(units[0] / programme.unit, TOLERANCE / tol), 1.0))
        stalled: Stalled | LimitsUnmet | None = None
        try:
            adapts = max(units) < alone.max(initial=0.0)
            best: Minimum | None = _minimise(programme, guess, tol, start, adapts=adapts, enough=enough)
        except Outgrown as outgrown:
            units.append(alone.max())
            met |= outgrown.met
            programme = replace(programme, unit=units[-1])
            continue
        except Stalled as error:
            stalled, best = error, error.best
        except LimitsUnmet as error:
            if programme.factors.min() == 1 and not met:
                raise
            stalled, best = Stalled(None, "as the assets differ too much in size") if met else error, None
        met |= best is not None
        # A gap in units far above the portfolio's own terms says little, and one far below them cannot close.
        # Cash has no terms, and counts as the smallest of the other assets.
        own = [] if best is None else [max(sizes.at(best.weights), abs(best.value), alone.min(initial=np.inf))]
        if best is not None and stalled is None and not APART * own[0] < programme.unit:
            return best
        if best is not None and stalled is not None:
            # It may have closed in the largest unit that would have been accepted.
            lower = best.value - best.gap * programme.yardstick(best.value)
            if (gap := replace(programme, unit=APART * own[0], floor=floor).gap(lower, best.value)) <= tol:
                return best._replace(gap=gap)
        if best is None and start is None:
            unstarted.append(programme.unit)
        tried = [unit for unit in units if best is None or unit not in unstarted]
        others = [*own, alone.max(initial=0.0), alone.min(initial=np.inf)] if stalled else own
        fresh = [unit for unit in others if 0 < unit < np.inf and not any(_near(unit, old) for old in tried)]
        if not fresh or len(units) >= _MOST_UNITS:
            raise stalled or Stalled(best, "as the assets differ too much in size")
        units.append(fresh[0])
        programme, start = replace(programme, unit=fresh[0]), None if best is None else best.weights


def nearly_least(programme: Invested, tol: float) -> Minimum:
    """The minimum, for a reader: where the gap only creeps, five digits will do."""
    patience = 40 + 3 * len(programme.factors)
    return minimise(programme, None, tol, enough=lambda at: at.iteration > patience and at.gap < 1e-5)


def is_nearly_proved(programme: Invested, guess: Guess | None) -> bool:
    """Whether a few steps from the guess should do, even in the unit of its own terms."""
    if guess is None or programme.sizes is None:
        return False
    own = replace(programme, unit=min(programme.unit, programme.sizes.at(guess.weights) or np.inf))
    return (proved := _proved(own, guess)) is not None and proved.gap < 1e-4


def _near(first: float, second: float) -> bool:
    return first <= APART * second and second <= APART * first


def _minimise(
    programme: Invested,
    guess: Guess | None,
    tol: float,
    weights: Array | None = None,
    *,
    adapts: bool = False,
    enough: Callable[[Iteration], bool] | None = None,
) -> Minimum:
    if guess is not None and (proved := _proved(programme, guess)) is not None and proved.gap <= tol:
        return proved
    # Pyomo is imported only now: a proved guess needs no master.
    from rbcp.engine.invested.cutting_planes import InvestedMaster
    from rbcp.engine.invested.steps import Steps
    from rbcp.engine.loop import close_gap

    master = InvestedMaster(programme, adapts=adapts)
    factors = programme.factors
    # A guess that ignored curved limits sits in a corner, where their tangents are at their worst.
    informed = guess
    if guess is not None and not is_linear(programme.limits):
        informed = None if programme.limits.violation(programme.domain.snapped(guess.weights, factors)) else guess
    if weights is not None and programme.limits.violation(weights):  # They passed in a larger unit.
        weights = weights if (middle := _admissible_middle(programme)) is None else middle
    if weights is not None and (np.abs(weights) <= 1e3 * factors).all():
        start = weights / factors
    elif informed is None and (middle := _admissible_middle(programme)) is not None:
        start = middle / factors
    elif informed is None or (np.abs(informed.weights) > 1e3 * factors).any():
        start = programme.domain.snapped(programme.domain.centre() * factors, factors) / factors
    else:
        start = informed.weights / factors
    if guess is not None:
        if guess.cut is not None:
            master.add_cut(guess.cut)
        for number, tangent in guess.tangents.items():
            master.limits.add_tangent(number, tangent)
    run = close_gap(master, start, Steps(master), Settings(tol=tol, enough=enough))
    if run.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if run.best is None and run.status is Status.STALLED and master.master_point() is None and seconds_left() > 0:
        raise LimitsUnmet  # At the very edge, HiGHS finds no point without calling the master infeasible.
    if run.status is not Status.CONVERGED:
        state = "with no weights yet that meet the constraints" if run.best is None else f"at {run.gap:.1e}"
        raise Stalled(
            None if run.best is None else master.minimum(run), f"after {len(run.history)} iterations, {state}"
        )
    return master.minimum(run)


def _admissible_middle(programme: Invested) -> Array | None:
    """A benchmark or holdings that meet the limits. Under a tight cap, steps from elsewhere are slow to get inside."""
    for limit in programme.limits.convex:
        if (middle := limit.middle()) is not None and abs(middle.sum() - 1) < 1e-9:
            middle = programme.domain.snapped(middle, programme.factors)
            if (np.abs(middle) <= 1e3 * programme.factors).all() and not programme.limits.violation(middle):
                return middle
    return None


def _proved(programme: Invested, guess: Guess) -> Minimum | None:
    """What the guess proves, or None if its weights break a limit."""
    limits, weights = programme.limits, programme.domain.snapped(guess.weights, programme.factors)
    rows = np.vstack([limits.cone, *(limit.tangent(weights) for limit in limits.convex)])
    sizes = (np.abs(rows) * np.clip(np.abs(weights), programme.factors, 1.0)).max(axis=1)
    if (rows @ weights > FEASIBLE * np.minimum(sizes, 1.0)).any():
        return None
    for number, tangent in guess.tangents.items():
        rows[len(limits.bounds) + number] = tangent
    prices = np.zeros(len(rows))
    prices[: len(guess.prices)] = np.maximum(guess.prices, 0.0)
    evaluation = programme.oracle.evaluate(weights)
    cut = guess.cut or evaluation.cut
    gap = programme.gap(programme.domain.least(cut.marginal + prices @ rows) + cut.intercept, evaluation.risk)
    labels = [*limits.labels, *(limit.label for limit in limits.convex)]
    # A row that the domain implies is no constraint of the user's that binds.
    binding = (prices * sizes > TOLERANCE * programme.unit) & ((rows.max(axis=1) > 0) | programme.domain.lower.any())
    multipliers = {labels[row]: float(prices[row]) for row in np.flatnonzero(binding)}
    return Minimum(weights, evaluation.risk, cut.marginal, gap, 1, multipliers, evaluation.effective_scenarios)
