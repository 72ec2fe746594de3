"""A cap on turnover for a book that is levered.

The cap is on the trades, ``|L w - h|``, but a solve limits weights. At a given leverage ``L`` that is
``MaxTurnover(h / L, cap / L)``, and the weights in turn tell the leverage that the volatility needs. So ``L`` is the
root of one equation, each value of which is a solve.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import rbcp
from rbcp.cli import book
from rbcp.cli.options import Options, present
from rbcp.errors import DataWarning, InfeasibleError, NotConvergedError

_MOST_SOLVES = 40
# The trades can exceed the cap by this much of the gross exposure.
_CLOSE = 1e-7


def at_leverage(problem: dict[str, Any], settings: dict[str, Any], options: Options) -> tuple[dict[str, Any], float]:
    """The arguments of the solve whose trades meet the cap, and the multiple of its weights that is held."""
    if options.max_turnover is None or not present(options, ["volatility", "max_leverage"]):
        return problem, 1.0
    from rbcp.data.holdings import unmistakable, weights_held

    cap = next(each for each in problem["constraints"] if isinstance(each, rbcp.MaxTurnover))
    held = weights_held(cap.holdings, problem["market"].names)
    sizing = book.sizing(options, problem["market"]) | {"capital": 1.0}

    def scaled(multiple: float) -> dict[str, Any]:
        limit = replace(cap, holdings=unmistakable(held / multiple), value=cap.value / multiple)
        return problem | {"constraints": [limit if each is cap else each for each in problem["constraints"]]}

    def needed(multiple: float) -> float:
        result = rbcp.solve(**scaled(multiple), **settings)
        return float(result.exposures(**sizing).abs().sum() / result.weights.abs().sum())

    today = float(held.abs().sum() if options.normalise == "gross" else held.sum())
    with warnings.catch_warnings():
        # The solve that counts gives its own.
        warnings.simplefilter("ignore", DataWarning)
        multiple = _fixed_point(needed, today if today > 0 else 1.0, cap.value)
    return scaled(multiple), multiple


def _fixed_point(needed: Callable[[float], float], start: float, cap: float) -> float:
    """Secant steps, halved where they leave the range of leverage that the cap allows."""
    try:
        point, miss = start, needed(start) - start
    except InfeasibleError as error:
        if start == 1:
            raise
        scale = f"The book is levered {start:.4g} times, so a turnover of {cap:g} is {cap / start:.4g} of the weights."
        raise InfeasibleError(f"{scale} {error}", error.conflict, error.nearest) from None
    step, wall = miss, None
    for _ in range(_MOST_SOLVES):
        if abs(miss) <= _CLOSE * point:
            return point
        if wall is not None and step / (wall - point) >= 1:
            if abs(wall - point) < 0.01 * abs(miss):
                raise InfeasibleError(
                    f"A turnover of {cap:g} takes the leverage from {start:.3g} as far as {point:.3g}, where the "
                    f"weights need {point + miss:.3g}. Raise --max-turnover, or ask for a --volatility or a "
                    "--max-leverage nearer to that of the holdings.",
                    [f"turnover <= {cap:g}"],
                )
            step = (wall - point) / 2
        trial = max(point + step, point / 2)
        try:
            new = needed(trial) - trial
        except InfeasibleError:
            step, wall = trial - point, trial
            continue
        slope = (new - miss) / (trial - point)
        point, miss, step = trial, new, -new / slope if slope < -0.1 else new
    if abs(miss) <= 1e-4 * point:
        return point
    raise NotConvergedError(
        "No leverage was found at which the trades meet both --max-turnover and --volatility. Leave one of them out."
    )
