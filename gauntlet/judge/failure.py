"""How a check fails."""


class Failure(Exception):
    """Its arguments are the kind of failure and the evidence."""


def require(condition, kind, evidence=""):
    if not condition:
        raise Failure(kind, evidence)
