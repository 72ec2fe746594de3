"""The weights that a case admits, and linear programmes over them."""

import numpy as np
from scipy import optimize

from gauntlet.measures import homogeneous

VOLATILITY = ("Volatility",)


class UndecidedError(Exception):
    """A linear programme ended with neither an answer nor a proof that there is none."""


def generalised_mean(w, order, shares):
    sizes = np.abs(w)
    if np.isinf(order):
        return sizes.max() if order > 0 else sizes.min()
    return np.exp(shares @ np.log(sizes)) if order == 0 else (shares @ sizes**order) ** (1 / order)


def sold_off(outside):
    """The turnover that holdings outside the market cause. To spend cash is none."""
    return sum(abs(weight) for name, weight in outside.items() if name != "cash")


def gradient(function, w, steps):
    """By central differences."""
    return np.array([(function(w + e) - function(w - e)) / (2 * e.sum()) for e in np.diag(steps)])


class Region:
    """Rows ``G w <= h``, balls ``sum(abs(w - centre)) <= radius``, and curves ``f(w, total) <= cap * total``.

    Each is multiplied through by the total of the weights, unless that is to be ``free``.
    """

    def __init__(self, case, free=False):
        self.case, self.free, self.balls, self.curves = case, free, [], []
        self.bounded = False  # Whether a curve is known to bound the weights.
        rows = [row for name, *args in case.constraints for row in self._read(name, args)]
        sides = [np.append(-a, -low) for a, low, _ in rows if low is not None]
        sides += [np.append(a, high) for a, _, high in rows if high is not None]
        table = np.reshape(sides, (-1, case.d + 1))
        self.G, self.h = table[:, :-1], table[:, -1]
        self.norms = np.abs(self.G).max(axis=1, initial=1e-300)

    def _read(self, name, args):
        """Note a ball or a curve, or return (row, lower, upper) for each linear relation."""
        case, d = self.case, self.case.d
        match name, *args:
            case "WeightBounds", _, _:
                sides = [[None] * d if side is None else np.broadcast_to(side, d) for side in args]
                return zip(np.eye(d), *sides, strict=True)
            case "GroupBounds", group, lower, upper:
                return [(np.isin(np.arange(d), group).astype(float), lower, upper)]
            case "LinearBounds", _, _, _:
                return [args]
            case "MinReturn", floor:
                return [(-case.mean, floor, None)]
            case "turnover", centre, cap:
                self.balls.append((centre, cap))
            case "MaxTurnover", holdings, outside, cap:
                self.balls.append((holdings, cap - sold_off(outside)))
            case "MaxGross", cap:
                self.balls.append((np.zeros(d), cap))
            case "MaxRisk", spec, cap if homogeneous(spec):
                self.curves.append((lambda w, total: case.risk(w, spec), cap, spec))
            case "MaxRisk", spec, cap:
                # Without a total, the limit is the rate at which the risk grows far out.
                self.curves.append((lambda w, total: (t := total or 1e-30) * case.risk(w / t, spec), cap, spec))
            case "MaxTrackingError", benchmark, cap:
                self.curves.append((lambda w, total: case.risk(w - total * benchmark, VOLATILITY), cap, VOLATILITY))
            case "squares", cap:
                self.curves.append((lambda w, total: np.sqrt(w @ w), np.sqrt(cap), None))
                self.bounded = True
            case "mean", order, bound, _ if order == np.inf:
                return [(row, -bound, bound) for row in np.eye(d)]
            case "mean", order, bound, _ if order == -np.inf:
                return [(row, bound, None) for row in np.diag(case.signs)]
            case "mean", order, bound, shares:
                side = 1 if order >= 1 else -1
                self.curves.append((lambda w, total: side * generalised_mean(w, order, shares), side * bound, None))
            case _:
                raise ValueError(f"Unknown constraint {name}")
        return []

    def total(self, w):
        return 1.0 if self.free else self.case.total @ w

    def excess(self, w):
        """The worst excess over a constraint: in units of weight, and in the constraint's own."""
        total, gross = self.total(w), np.abs(w).sum()
        excess = list(self.G @ w - self.h * total)
        scales = list(np.maximum(gross * np.minimum(self.norms, 1), np.abs(self.G) @ np.abs(w)))
        for centre, radius in self.balls:
            excess.append(np.abs(w - centre * total).sum() - radius * total)
            scales.append(gross)
        for function, cap, _ in self.curves:
            excess.append(function(w, total) - cap * total)
            scales.append(max(gross, abs(cap)))
        return np.max(np.divide(excess, scales), initial=-np.inf), np.max(excess, initial=0.0)

    def violation(self, w):
        return self.excess(w)[0]

    def tangents(self, w, within=np.inf):
        """Rows (a, c) with a @ u <= c on the region, from the curves that are ``within`` so much of binding at w."""
        rows, case = [], self.case
        for function, cap, spec in self.curves:
            value = function(w, 1.0)
            if not value - cap >= -within * abs(cap):
                continue
            sizes = np.ones(case.d) if spec is None else np.maximum(case.sizes_under(spec), 1e-100)
            steps = 1e-6 * np.minimum(np.abs(w) @ sizes / sizes, 1.0) + 1e-15 * np.abs(w)
            if cap < 0 and spec is None:  # A mean below order 1 is steep without limit at zero.
                steps = 1e-5 * np.abs(w)
            a = gradient(lambda u, function=function: function(u, 1.0), w, steps)
            if np.isfinite(a).all() and np.isfinite(value) and a.any():
                rows.append(np.append(a, cap - value + a @ w) / np.abs(a).max())
        return rows

    def positions(self):
        """Rows (a, 0) whose slack is what must be positive: a position, or the exposure to a group or a factor."""
        if not self.case.budgeting:
            return []
        A = self.case.forms[0]
        return list(np.c_[-A / np.abs(A).max(axis=1, keepdims=True, initial=1e-300), np.zeros(len(A))])

    def programme(self, cost=0.0, margins=(), reach=1e4):
        """Minimise cost @ w less the least slack of the ``margins``, under the rows and the balls.

        It returns the weights and that slack, or None if there are no such weights.
        """
        case, d, eye = self.case, self.case.d, np.eye(self.case.d)
        margins = np.reshape(margins, (-1, d + 1))
        trades = d * len(self.balls)  # The variables are the weights, the least slack, and these.
        blocks = [(self.G / self.norms[:, None], self.h / self.norms)]
        blocks.append((np.c_[margins[:, :-1], np.ones(len(margins))], margins[:, -1]))
        for k, (centre, radius) in enumerate(self.balls):
            before = np.zeros((d, 1 + k * d))
            blocks += [(np.c_[side * eye, before, -eye], side * centre) for side in (1, -1)]
            blocks.append((np.r_[np.zeros(d + 1 + k * d), np.ones(d)][None], [radius]))
        matrix, row = np.zeros((sum(len(A) for A, _ in blocks), d + 1 + trades)), 0
        for A, _ in blocks:
            matrix[row : row + len(A), : A.shape[1]] = A
            row += len(A)
        ends = np.reshape(reach, (-1, 1)) * np.c_[-1.0 * (case.signs <= 0), case.signs >= 0] * case.held[:, None]
        found = optimize.linprog(
            np.r_[cost * np.ones(d), -1.0, np.zeros(trades)],
            matrix,
            np.concatenate([bound for _, bound in blocks]),
            [np.r_[case.total * (not self.free), np.zeros(1 + trades)]],
            [float(not self.free)],
            [*ends, (None, 1)] + [(0, None)] * trades,
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if found.status not in (0, 2):
            raise UndecidedError
        return (np.clip(found.x[:d], *ends.T), found.x[d]) if found.status == 0 else None
