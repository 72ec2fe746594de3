"""One problem, and the mathematics that defines it."""

from dataclasses import dataclass, field

import numpy as np

from gauntlet.measures import elliptical_risk, sample_risk


@dataclass
class Case:
    seed: int
    labels: list
    losses: np.ndarray
    probabilities: np.ndarray | None
    kind: str
    measure: tuple
    budgets: np.ndarray
    signs: np.ndarray
    constraints: list = field(default_factory=list)  # (class name or "turnover", *arguments)
    witness: np.ndarray | None = None  # The portfolio about which most constraints were drawn.

    def __post_init__(self):
        n, self.d = self.losses.shape
        p = np.ones(n) if self.probabilities is None else self.probabilities
        self.kept, self.held = p > 0, self.budgets > 0
        self.x, self.p = self.losses[self.kept].astype(float), p[self.kept] / p.sum()
        self.b = self.budgets / self.budgets.sum()
        self.mean = self.p @ self.x
        self.covariance = (self.x - self.mean).T * self.p @ (self.x - self.mean)
        self.moments, self.dof = self.kind in ("gaussian", "student"), 5 if self.kind == "student" else None
        self.sizes = np.abs(self.x).max(axis=0)

    def __str__(self):
        limits = [f"{c[0]}:{c[1][0]}" if c[0] == "MaxRisk" else c[0] for c in self.constraints]
        return f"{self.losses.shape} {'/'.join(self.labels)} {self.measure} {limits}"

    def risk(self, w, spec=None):
        x, spec = self.x @ w, spec or self.measure
        if self.moments:
            return elliptical_risk(spec, self.p @ x, sample_risk(("Volatility",), x, self.p), self.dof)
        return sample_risk(spec, x, self.p)

    def rounding(self, w, spec=None):
        """How far rounding can move a risk. One that comes from a covariance has lost half its digits near zero."""
        size, name = np.abs(w) @ self.sizes, str(spec or self.measure)
        noise = 1e-14 * size * (len(self.p) if "Drawdown" in name or "Ulcer" in name else 1)
        if self.moments or "Volatility" in name or "MeanStd" in name:
            spread = np.abs(w) @ np.sqrt(np.diag(self.covariance))
            noise += 2e-15 * spread**2 / max(sample_risk(("Volatility",), self.x @ w, self.p), 3e-8 * spread, 1e-300)
        return noise

    def merit(self, w):
        return self.risk(w) / np.exp(self.b[self.held] @ np.log(np.abs(w[self.held])))

    def rows(self):
        """The linear constraints, as G w <= h."""
        pairs = []
        for name, *args in self.constraints:
            if name == "WeightBounds":
                sides = [[None] * self.d if side is None else np.broadcast_to(side, self.d) for side in args]
                pairs += zip(np.eye(self.d), *sides, strict=True)
            elif name == "GroupBounds":
                pairs.append((np.isin(np.arange(self.d), args[0]).astype(float), *args[1:]))
            elif name == "LinearBounds":
                pairs.append(args)
            elif name == "MinReturn":
                pairs.append((-self.mean, args[0], None))
        rows = [np.append(-a, -low) for a, low, _ in pairs if low is not None]
        rows += [np.append(a, high) for a, _, high in pairs if high is not None]
        rows = np.reshape(rows, (-1, self.d + 1))
        return rows[:, :-1], rows[:, -1]

    def violation(self, w):
        """The worst excess over a constraint multiplied through by sum(w), in units of weight."""
        (G, h), net, gross = self.rows(), w.sum(), np.abs(w).sum()
        scales = np.maximum(gross * np.minimum(np.abs(G).max(axis=1, initial=1e-300), 1), np.abs(G) @ np.abs(w))
        excess = list((G @ w - h * net) / scales)
        for name, *args in self.constraints:
            if name == "MaxRisk":
                excess.append((self.risk(w, args[0]) - args[1] * net) / max(gross, abs(args[1])))
            elif name == "turnover":
                excess.append((np.abs(w - args[0] * net).sum() - args[1] * net) / gross)
        return max(excess, default=-np.inf)
