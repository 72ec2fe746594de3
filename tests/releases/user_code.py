"""A user's own code, which recorded pickles name. Add to it, but never move, rename or change what is here."""

import numpy as np

import rbcp


class WorstTen(rbcp.RiskMeasure):
    def reweight(self, losses, probabilities):
        weights = np.zeros(len(losses))
        weights[np.argpartition(losses, -10)[-10:]] = 0.1
        return weights


def spread_out(w):
    return {"concentration": sum(w[name] ** 2 for name in w) <= 0.35}


def first_asset(returns):
    return {returns.columns[0]: 1.0}
