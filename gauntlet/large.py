"""A problem so wide or so tall that the engine takes other paths: plain cuts, exact solves, samples and bands."""

import numpy as np

from gauntlet.generator import generate
from gauntlet.variations import LARGEST, TASKS, crossed, cut_down, weighted


def large(seed):
    rng = np.random.default_rng([seed, 6])
    if (roll := rng.random()) < 0.5:
        d = int(rng.integers(200, 320))
        n = round(d * 10 ** rng.uniform(-0.7, 0.8))
    elif roll < 0.75:
        d = round(8 * 5 ** rng.random())
        n = round(rng.uniform(1.05, 1.5) * 2**20 / d)
    else:
        d = int(rng.integers(40, 150))
        n = round(d * 10 ** rng.uniform(0, 1.3))
    first = generate(seed, (n, d))
    if 0.1 < (roll := rng.random()) < 0.5:
        return first
    quick = {task: odds for task, odds in TASKS.items() if task not in LARGEST}
    return crossed(rng, cut_down(first, d, n), "minimum_risk" if roll < 0.1 else weighted(rng, quick))
