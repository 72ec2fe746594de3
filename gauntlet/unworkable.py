"""The combinations that cannot work, and that rbcp must decline with an InputError. It may decline no other."""

import shutil

from gauntlet.measures import homogeneous, mentions

EXECUTABLES = {"glpk": "glpsol", "cbc": "cbc"}


def reasons(case):
    """Words of which the error must have one. There are none for a case that can work."""
    options, limited = case.options, bool(case.constraints)
    method, solver = options.get("method", "auto"), options.get("solver")
    stated = case.constraints[: len(case.constraints) - case.own]  # An optimiser's own cap may be zero.
    unworkable = {
        "constraints": limited and method in ("newton", "fixed-point", "root", "sgd"),
        "a budget for each asset": case.budgeting and not case.by_asset and method not in ("auto", "kelley"),
        "proportional": limited and options.get("proportional") and not homogeneous(case.measure),
        "not convex": limited and options.get("normalise") == "gross" and not case.signs.any(),
        "a stress has no date": case.stresses and mentions((case.measure, case.constraints), "Drawdown", "Ulcer"),
        "tracking error": any(name == "MaxTrackingError" and not args[1] for name, *args in stated),
        solver: solver in EXECUTABLES and not shutil.which(EXECUTABLES[solver]),
    }
    return [words for words, applies in unworkable.items() if applies]
