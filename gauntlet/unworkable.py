"""The combinations that cannot work, and that rbcp must decline with an InputError. It may decline no other."""

import shutil

from gauntlet.measures import mentions

EXECUTABLES = {"glpk": "glpsol", "cbc": "cbc"}


def reasons(case):
    """Words of which the error must have one. There are none for a case that can work."""
    method, words = case.options.get("method"), []
    if method in ("newton", "fixed-point", "root", "sgd") and case.constraints:
        words.append("constraints")
    if case.stresses and mentions((case.measure, case.constraints), "Drawdown", "Ulcer"):
        words += ["probabilities", "stress"]
    if (solver := case.options.get("solver")) in EXECUTABLES and not shutil.which(EXECUTABLES[solver]):
        words.append(solver)
    return words
