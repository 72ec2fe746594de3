"""The Pyomo master problem and its solvers. They know nothing of scenarios."""
