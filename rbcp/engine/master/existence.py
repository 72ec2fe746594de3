"""The linear programme on the master's rows that decides whether it is bounded."""

import numpy as np

from rbcp.engine.master.linear_programme import LinearProgramme
from rbcp.engine.master.model import Master


def minimum_risk_programme(master: Master) -> LinearProgramme:
    """The least risk that the cuts allow when the variables sum to 1.

    If that is positive, its multipliers combine the cuts into a positive slope, which bounds the
    master. If not, its point is where to look for a portfolio without risk.
    """
    programme = LinearProgramme(master, intercepts=False)
    programme.add_rows(np.ones((1, master.exposures.stop)), 1.0, 1.0, lasting=True)
    return programme
