"""A problem so wide or so tall that the engine takes other paths: plain cuts, exact solves, samples and bands."""

import numpy as np

from gauntlet.generator import generate
from gauntlet.variations import LARGEST, TASKS, crossed, cut_down, weighted


def large(seed):
    rng = np.random.default_rng([seed, 6])
    if rng.random() < 0.5:
        d = int(rng.integers(200, 320))
        n = round(d * 10 ** rng.uniform(-0.7, 0.8))
    else:
        d = round(8 * 5 ** rng.random())
        n = round(rng.uniform(1.05, 1.5) * 2**20 / d)
    first = generate(seed, (n, d))
    if rng.random() < 0.5:
        return first
    task = weighted(rng, {task: odds for task, odds in TASKS.items() if task not in LARGEST})
    return crossed(rng, cut_down(first, d, n), task)
