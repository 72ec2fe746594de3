"""One problem: its market, its objective, and how it is put to rbcp."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gauntlet.measures import blind_to_gains, elliptical_risk, mentions, sample_risk


class Groups(NamedTuple):
    budgets: np.ndarray
    member_of: np.ndarray  # The group of each asset.
    within: str | np.ndarray  # "equal", "least-risk", or a budget for each asset.


class Factors(NamedTuple):
    budgets: np.ndarray
    loadings: np.ndarray  # Assets by factors.
    assets: float  # The part of the budget that is spread over the assets.


@dataclass
class Case:
    seed: int
    labels: list
    losses: np.ndarray
    probabilities: np.ndarray | None
    kind: str
    measure: tuple
    budgets: np.ndarray  # By asset. Where the budgets are on something else, 1 for each asset that may be held.
    signs: np.ndarray  # 0 where the side is free.
    constraints: list = field(default_factory=list)  # (name, *arguments), as in region.py.
    witness: np.ndarray | None = None  # The portfolio about which most constraints were drawn.
    by_risk: bool = False  # Whether that holds like risks, rather than like capital, in its assets.
    task: str = "solve"  # The function of rbcp or of rbcp.portfolios.
    options: dict = field(default_factory=dict)  # Its keywords.
    own: int = 0  # How many of the last constraints those keywords already state.
    sharing: Groups | Factors | None = None
    source: str | None = None  # How the market is handed over, with names; None is a bare array of losses.
    prices: np.ndarray | None = None  # What is handed over in place of the losses.
    stresses: int = 0  # How many of the last scenarios are added by with_stress.
    windfall: tuple | None = None  # The scenario and the asset of a huge gain.
    saved: bool = False  # Whether the result is also saved, verified, and turned into a book and its trades.
    ctrl_c: float | None = None  # The part of the call after which it is interrupted.

    def __post_init__(self):
        n, self.d = self.losses.shape
        p = np.ones(n) if self.probabilities is None else self.probabilities
        self.kept, self.held = p > 0, self.budgets > 0
        self.x = self.losses[self.kept].astype(float)
        self.p = np.maximum(p[self.kept] / p.sum(), 5e-324)  # The division can leave nothing of a tiny one.
        self.b = self.budgets / self.budgets.sum()
        self.mean = self.p @ self.x
        self.moments, self.dof = self.kind in ("gaussian", "student"), 5 if self.kind == "student" else None
        self.names = [f"a{i}" for i in range(self.d)] if self.source else list(range(self.d))
        self.tol = self.options.get("tol", 1e-9)

    def __str__(self):
        limits = [f"{c[0]}:{c[1][0]}" if c[0] == "MaxRisk" else c[0] for c in self.constraints]
        options = [key if isinstance(value, np.ndarray) else f"{key}={value}" for key, value in self.options.items()]
        call = f" {self.task}({', '.join(options)})" if self.source else ""
        return f"{self.losses.shape} {'/'.join(self.labels)} {self.measure} {limits}{call}"

    @cached_property
    def covariance(self):
        return (self.x - self.mean).T * self.p @ (self.x - self.mean)

    @cached_property
    def sizes(self):
        return np.abs(self.x).max(axis=0)

    def _ignores_windfall(self, spec):
        return self.windfall is not None and blind_to_gains(spec or self.measure)

    def sizes_under(self, spec=None):
        """The largest loss or gain of each asset that can bear on the risk."""
        if self._ignores_windfall(spec):
            return np.abs(np.delete(self.x, self.windfall[0], axis=0)).max(axis=0)
        return self.sizes

    def risk(self, w, spec=None):
        return self.risk_of(self.x @ w, spec or self.measure)

    def risk_of(self, x, spec):
        """The risk of a portfolio's losses."""
        if self.moments:
            return elliptical_risk(spec, self.p @ x, sample_risk(("Volatility",), x, self.p), self.dof)
        if self._ignores_windfall(spec):  # The formulae would lose their digits to it.
            row = self.windfall[0]
            others, x = np.delete(x, row), x.copy()
            x[row] = max(x[row], others.min() - 50 * np.ptp(others))
        return sample_risk(spec, x, self.p)

    def rounding(self, w, spec=None):
        """How far rounding can move a risk. One that comes from a covariance has lost half its digits near zero."""
        size = np.abs(w) @ self.sizes_under(spec)
        spec = spec or self.measure
        noise = 1e-14 * size * (5 if self._ignores_windfall(spec) else 1) + self.price_rounding(w)
        noise *= len(self.p) if mentions(spec, "Drawdown", "Ulcer") else 1
        if self.moments or mentions(spec, "Volatility", "MeanStd"):
            spread = np.abs(w) @ np.sqrt(np.diag(self.covariance))
            error = 2e-15 * spread**2 / max(sample_risk(("Volatility",), self.x @ w, self.p), 3e-8 * spread, 1e-300)
            if spec[0] == "two-sided":  # Each side has the error, times its multiple of the deviation.
                error *= elliptical_risk(spec, 0.0, 1.0, self.dof) if self.moments else 2
            noise += error
        return noise

    def price_rounding(self, w):
        """A return is a ratio of prices less 1, so it is known to the last digit of 1, however small it is."""
        return 0.0 if self.prices is None else 1e-15 * np.abs(w).sum()

    @property
    def budgeting(self):
        return self.task in ("solve", "risk_budgeted_mean_variance")

    @cached_property
    def by_asset(self):
        """Whether each asset has a budget of its own, and nothing else has one."""
        if isinstance(self.sharing, Groups):
            pooled = isinstance(self.sharing.within, str) and self.sharing.within == "least-risk"
            return not pooled or np.bincount(self.sharing.member_of[self.held]).max() == 1
        return self.sharing is None

    @cached_property
    def forms(self):
        """A and b of the objective risk(v) / prod((A v) ** b)."""
        own = np.diag(self.signs)[self.held]
        if self.by_asset:
            return own, self.b[self.held]
        budgets = self.sharing.budgets / self.sharing.budgets.sum()
        if isinstance(self.sharing, Groups):
            A = (self.sharing.member_of == np.arange(len(budgets))[:, None]) * self.signs
        else:
            A = np.vstack([self.sharing.loadings.T, own])
            budgets = np.r_[(1 - self.sharing.assets) * budgets, np.full(self.d, self.sharing.assets / self.d)]
        return A[budgets > 0], budgets[budgets > 0]

    def geometric_mean(self, w):
        A, b = self.forms
        return np.exp(b @ np.log(A @ w))

    def on_sides(self, w):
        return (w * self.signs >= 0).all() and not w[~self.held].any()

    @cached_property
    def total(self):
        """The row whose product with the weights is 1."""
        return self.signs if self.options.get("normalise") == "gross" else np.ones(self.d)
