"""The third problem of a seed: a solve that a limit cuts short, or a method that need not get to the end by itself."""

from dataclasses import replace

import numpy as np

from gauntlet.case import Case
from gauntlet.markets import factor, pick
from gauntlet.variations import cut_down


def stop(first, varied):
    rng = np.random.default_rng([first.seed, 2])
    roll = rng.random()
    if roll < 0.02:
        d = min(first.d, 6)
        measure, options = ("ExpectedShortfall", pick(rng, 0.75, 0.9)), {"method": "printed"}
        losses, budgets = 100 * factor(rng, 2000, d), rng.dirichlet(np.full(d, 5.0))
        return Case(first.seed, ["factor"], losses, None, "path", measure, budgets, np.ones(d), options=options)
    if roll < 0.15:
        return replace(cut_down(first, 6, 500), options={"method": "fixed-point"}, source="array")
    exact = varied.task == "solve" and varied.options.get("method") not in ("sgd", "root")
    case = varied if exact and roll < 0.75 else first
    most = int(pick(rng, 1, 1, 2, 2, 3, 5, 8, 21, 40))
    return replace(case, options=case.options | {"max_iterations": most}, saved=False)
