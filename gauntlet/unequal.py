"""Another problem of a seed: assets of unequal sizes, and a mandate with room for only a trace of the largest."""

from dataclasses import replace

import numpy as np

from gauntlet.mandates import draw_constraints, draw_portfolio, draw_witness
from gauntlet.markets import pick
from gauntlet.variations import LARGEST, cut_down

OPTIMISERS = (
    "minimum_risk",
    "generalised_mean",
    "minimum_variance",
    "mean_variance",
    "maximum_sharpe",
    "tracking_error",
)


def unequal(first):
    rng = np.random.default_rng([first.seed, 4])
    task = pick(rng, *["solve"] * 4, *OPTIMISERS)
    case = cut_down(first, *LARGEST.get(task, (12, 500)))
    factors = 10 ** (rng.uniform(0, pick(rng, 2, 4, 6, 8), case.d) * (rng.random(case.d) < 0.6))
    if first.labels[0] in ("units", "riskless"):  # They are unequal already.
        factors[:] = 1
    losses = case.losses * factors / pick(rng, 1, factors.max())
    case = replace(case, losses=losses, by_risk=True, source="array", labels=[*case.labels, "by risk"])
    return draw_constraints(rng, draw_witness(rng, case)) if task == "solve" else draw_portfolio(rng, case, task)
