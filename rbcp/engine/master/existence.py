"""Two linear programmes on the master's rows that decide whether there is anything to find."""

import numpy as np

from rbcp.engine.master.linear_programme import LinearProgramme
from rbcp.engine.master.model import Master


def minimum_risk_programme(master: Master) -> LinearProgramme:
    """The least risk that the cuts allow when the variables sum to 1.

    If that is positive, its multipliers combine the cuts into a positive slope, which bounds the
    master. If not, its point is where to look for a portfolio without risk.
    """
    programme = LinearProgramme(master, intercepts=False)
    programme.add_rows(np.ones((1, master.size)), 1.0, 1.0, lasting=True)
    return programme


def has_room(master: Master) -> bool:
    """Whether the limits leave a point at which every variable is positive."""
    from scipy.optimize import linprog

    rows, size = master.rows, master.size
    limits = rows.slopes[rows.is_cut == 0, :size]
    # The variables are a common floor and what each has above it.
    found = linprog(
        -np.eye(1, size + 1)[0],
        A_ub=np.column_stack([limits.sum(axis=1), limits]),
        b_ub=np.zeros(len(limits)),
        A_eq=[[size, *np.ones(size)]],
        b_eq=[size],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return bool(found.status != 2 and (found.status != 0 or -found.fun > 1e-9))
