"""``minimise``: prove a direct method's guess, or close the gap by cutting planes."""

import numpy as np

from rbcp.engine.invested.programme import Guess, Invested, Minimum
from rbcp.engine.limits import FEASIBLE, LimitsUnmet
from rbcp.engine.problem import Settings
from rbcp.errors import NotConvergedError
from rbcp.support.deadline import seconds_left
from rbcp.support.progress import Status

TOLERANCE = 1e-9


def minimise(programme: Invested, guess: Guess | None = None, tol: float = TOLERANCE) -> Minimum:
    """The certified minimum.

    Raises:
        LimitsUnmet: no weights in the domain meet the limits.
        NotConvergedError: the gap stopped closing.
    """
    if guess is not None and (proved := _proved(programme, guess)) is not None and proved.gap <= tol:
        return proved
    # Pyomo is imported only now: a proved guess needs no master.
    from rbcp.engine.invested.cutting_planes import InvestedMaster
    from rbcp.engine.invested.steps import Steps
    from rbcp.engine.loop import close_gap

    master = InvestedMaster(programme)
    # A guess that ignored the convex limits sits in a corner, where their tangents are at their worst.
    start = programme.domain.centre() if guess is None or programme.limits.convex else guess.weights
    if guess is not None and guess.cut is not None:
        master.add_cut(guess.cut)
    run = close_gap(master, start, Steps(master), Settings(tol=tol))
    if run.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if run.best is None and run.status is Status.STALLED and master.master_point() is None and seconds_left() > 0:
        raise LimitsUnmet  # At the very edge, HiGHS finds no point without calling the master infeasible.
    if run.status is not Status.CONVERGED:
        state = "with no weights yet that meet the constraints" if run.best is None else f"at {run.gap:.1e}"
        raise NotConvergedError(
            f"The gap stopped closing after {len(run.history)} iterations, {state}. Accept a larger tol, or loosen "
            "a constraint that leaves almost no room."
        )
    return master.minimum(run)


def _proved(programme: Invested, guess: Guess) -> Minimum | None:
    """What the guess proves, or None if its weights break a limit."""
    limits, weights = programme.limits, programme.domain.snapped(guess.weights)
    rows = np.vstack([limits.cone, *(limit.tangent(weights) for limit in limits.convex)])
    sizes = np.abs(rows).max(axis=1)
    if (rows @ weights > FEASIBLE * np.minimum(sizes, 1.0)).any():
        return None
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
