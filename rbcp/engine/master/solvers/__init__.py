"""The solvers of the master. Each is imported only when it is asked for."""

from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Solver


def is_built_in(name: str) -> bool:
    """Whether rbcp or Pyomo has a solver of this very name. Pyomo takes any other for a program to run."""
    if name in ("auto", "dual", "ipopt", "highs"):
        return True
    from pyomo.environ import SolverFactory

    return name in SolverFactory


def make_solver(name: str, master: Master) -> Solver:
    """The solver of that name, set up for this master."""
    if name == "dual":
        from rbcp.engine.master.solvers.dual import DualSolver

        return DualSolver(master)
    if name == "ipopt":
        from rbcp.engine.master.solvers.ipopt import IpoptSolver

        return IpoptSolver(master)
    if name == "highs":
        from rbcp.engine.master.solvers.highs import HighsSolver

        return HighsSolver(master)
    from rbcp.engine.master.solvers.named import NamedSolver

    return NamedSolver(master, name)
