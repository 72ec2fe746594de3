"""The judge of the best point of a solve that its limit on iterations, or Ctrl-C, has ended."""

import numpy as np

from gauntlet.calls import weights_without_a_limit
from gauntlet.case import Factors
from gauntlet.judge.budgeting import check_weights
from gauntlet.judge.failure import require
from gauntlet.measures import homogeneous
from gauntlet.region import Region


def check_stopped(case, error, time_limit):
    most = case.options["max_iterations"]
    require(f"after {most} iteration" in str(error), "wrong-status", f"the limit was {most}: {error}")
    return check_best_point(case, error.result, "iteration_limit", time_limit)


def check_interrupted(case, outcome, time_limit):
    """Ctrl-C must come out as itself, not as an answer or as another error."""
    if outcome is None:
        return "unchecked"
    require(isinstance(outcome, KeyboardInterrupt), "not-interrupted", repr(outcome))
    return check_best_point(case, getattr(outcome, "result", None), "interrupted", time_limit)


def check_best_point(case, result, status, time_limit):
    """The point must be admissible, and its bounds must hold for it and for the weights of a solve without a limit."""
    if result is None:
        return "stopped"
    require(result.status == status, "wrong-status", result.status)
    region = Region(case)
    w = check_weights(case, region, result)
    if case.options.get("proportional") and case.constraints:  # Its bounds are for a kappa that is not the answer's.
        goes_on = result.gap > case.tol or status == "interrupted"  # Ctrl-C can come during the last checks.
        require(goes_on, "wrong-gap", f"a gap of {result.gap:.1e} would have ended the search")
        return "stopped"
    v = w / case.geometric_mean(w)
    upper = case.risk(v)
    noise = 2e-9 * abs(upper) + 10 * case.rounding(v)
    require(abs(result.upper_bound - upper) <= noise or not homogeneous(case.measure), "wrong-bounds", f"not {upper!r}")
    if (rival := weights_without_a_limit(case, time_limit)) is None:
        return "stopped"
    u, sizes = rival / case.geometric_mean(rival), case.sizes_under()
    # On factors alone the bound is stated for a reach.
    beyond = isinstance(case.sharing, Factors) and not case.sharing.assets and np.abs(u) @ sizes > 3 * np.abs(v) @ sizes
    if not beyond and region.violation(rival) <= 1e-9:
        best, noise = case.risk(u), 1e-8 * abs(case.risk(u)) + 10 * case.rounding(u)
        require(result.lower_bound <= best + noise, "wrong-bounds", f"{result.lower_bound!r} is above {best!r}")
        honest = not homogeneous(case.measure) or (upper - best - noise) / upper <= result.gap + 2e-9
        require(honest, "wrong-gap", f"{1 - best / upper:.1e}, not {result.gap:.1e}")
    return "stopped"
