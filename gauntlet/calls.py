"""A case as a call of rbcp."""

import rbcp

TIME_LIMIT = 5.0


def build_measure(spec):
    name, *args = spec
    if name == "sum":
        (a, first), (b, second) = args
        return a * build_measure(first) + b * build_measure(second)
    return build_measure(args[0]).centred() if name == "centred" else getattr(rbcp, name)(*args)


def market(case):
    if case.moments:
        return rbcp.Moments(covariance=case.covariance, mean=-case.mean, dof=case.dof)
    p = case.probabilities
    return rbcp.Scenarios(losses=case.losses, probabilities=None if p is None else p / p.sum())


def limits(case):
    def build(name, *args):
        if name == "turnover":
            return rbcp.PyomoConstraints(lambda w: sum(abs(w[i] - args[0][i]) for i in w) <= args[1])
        return rbcp.MaxRisk(build_measure(args[0]), args[1]) if name == "MaxRisk" else getattr(rbcp, name)(*args)

    return [build(*constraint) for constraint in case.constraints]


def solve(case, **settings):
    settings = {"time_limit": TIME_LIMIT, "constraints": limits(case), "signs": case.signs} | settings
    return rbcp.solve(market(case), build_measure(case.measure), case.budgets, **settings)
