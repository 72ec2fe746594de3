"""Drawdowns by a primal-dual interior-point method, in which the path is a tridiagonal system.

The drawdowns are the least ``u >= 0`` with ``u[t] >= u[t - 1] + losses[t]``. The multipliers of those rows are the
scenario weights ``q``, which may fall from one date to the next by at most that date's own weight ``y``.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from rbcp.engine.accelerators.chain import Chain, blocked_rows, falls, rises
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.limit_terms import LinearLimits
from rbcp.engine.accelerators.proximal.risk_terms import Losses, View
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.risk.date_weights import DateWeights
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left

# How far a tie gives way to a change of its weight. Without that it would swamp the barrier in Newton's equations.
_GIVE = 1e-7


class Drawdowns:
    """Minimises ``risk - budgets @ log(point)`` within the linear limits.

    ``primal`` and ``dual`` hold complementary pairs, end to end. The last are the point and its marginal risks,
    whose products go to the budgets and not to zero. ``_newton`` names the others.
    """

    def __init__(self, programme: LogBudget, losses: Losses, dates: DateWeights) -> None:
        self.programme, self.losses, self.dates = programme, losses, dates
        self.count = count = len(losses.probabilities)
        self.matrix = losses.take(np.arange(count))
        self._blocks = blocked_rows(count, len(programme.budgets) + len(dates.divergences))
        self.limits = LinearLimits(programme.master.rows, programme.limits.linear_rows, programme.coordinates.factors)
        self._reweight = Traits(programme.problem.measure).bind_cut(losses.probabilities)
        sizes = [count, count, count, count * (dates.cap < np.inf), len(dates.divergences), len(self.limits.numbers)]
        ends = np.cumsum([0, *sizes, len(programme.budgets)]).tolist()
        self._parts = [slice(*span) for span in pairwise(ends)]
        self._is_dual = np.repeat([1, 0, 1, 1, 0, 1, 0], np.diff(ends)) > 0  # Which of each pair a step solves for.

    @classmethod
    def of(cls, programme: LogBudget) -> "Drawdowns | None":
        """None unless the measure is one of drawdowns with known date weights, and the limits are linear."""
        oracle, coordinates = programme.oracle, programme.coordinates
        dates = Traits(programme.problem.measure).date_weights()
        if dates is None or programme.limits.limits.convex or not isinstance(oracle, ScenarioOracle):
            return None
        if oracle.market.shape[0] < 2:
            return None
        return cls(programme, Losses(oracle.market, View(coordinates, coordinates.unit)), dates)

    def _split(self, values: Array) -> list[Array]:
        return [values[part] for part in self._parts]

    def _risk(self, point: Array) -> float:
        losses = self.matrix @ point
        return float(self._reweight(losses)[0] @ losses + self.programme.shift @ point)

    def solve(self, point: Array) -> Array | None:
        """The best point that it finds from this one, or one without risk. Its cut goes to the programme."""
        programme, best, least, close = self.programme, None, math.inf, 0
        if not 0 < (risk := self._risk(point)) < math.inf:
            return None
        primal, dual = self._start(point := point / risk)
        goal, pairs = max(0.5 * programme.tol, 1e-14), slice(self._parts[-1].start)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(100):
                if seconds_left() <= 0 or not self._advance(primal, dual):
                    break
                distance, found = primal[pairs] @ dual[pairs], primal[self._parts[-1]].copy()
                runaway = found.sum() > 1e6 * point.sum()
                if distance > max(100 * goal, 1e-7) and not runaway:
                    continue
                gap, weights = self._certified(found, dual)
                admissible = not programme.limits.limits.violation(programme.coordinates.exposures(found))
                if runaway and admissible and self._risk(found) < 1e-9 * found.sum():
                    return found
                if admissible and gap < least:
                    best, least = (found, weights, self._split(dual)[5].copy()), gap
                close += int(distance < goal)
                if least <= goal or close > 4:
                    break
        if best is None:
            return None
        numbers = np.append(self.limits.numbers, programme.add_cut(self.losses.cut(best[1])))
        programme.suggest(programme.master.rows.spread(np.append(best[2], 1.0), numbers))
        return best[0]

    def _certified(self, point: Array, dual: Array) -> tuple[float, Array]:
        """The gap that an iterate proves, and scenario weights near its own that are exactly in the dual set."""
        weights, _, by_date, _, _, multipliers, _ = self._split(dual)
        later = np.cumsum(self.dates.member(by_date * self.count)[::-1]) / self.count
        weights = (later + np.minimum(np.minimum.accumulate(weights[::-1] - later), 0.0))[::-1]
        slope = weights @ self.matrix + self.limits.combine(multipliers) + self.programme.shift
        budgets, risk = self.programme.budgets, self._risk(point)
        if not (slope.min() > 0 and risk > 0):
            return math.inf, weights
        return float(np.log(risk) - budgets @ np.log(point * slope / budgets)), weights

    def _start(self, point: Array) -> tuple[Array, Array]:
        count, dates, losses = self.count, self.dates, self.matrix @ point
        cumulated = np.cumsum(losses)
        drawdowns = cumulated - np.minimum(np.minimum.accumulate(cumulated), 0.0)
        by_date = np.full(count, min(0.9, dates.cap / 2) / count)
        spread, product = losses.std() + 1e-9, 2 / count
        headroom = np.full(count * (dates.cap < np.inf), dates.cap / count - by_date[0])
        prices, slacks = np.ones(len(dates.divergences)), np.maximum(-self.limits.image(point), 0.1 * point.mean())
        paths = [np.full(count, spread), drawdowns + 0.3]
        primal = np.concatenate([*paths, product / by_date, product / headroom, prices, slacks, point])
        dual = product / primal
        dual[self._parts[4]] = 0.1
        dual[self._parts[-1]] = np.maximum(self.programme.budgets, 0.1 * product) / point
        return primal, dual

    def _advance(self, primal: Array, dual: Array) -> bool:
        """One of Mehrotra's steps, in place. False if the arithmetic has given out."""
        assets, budgets = self._parts[-1], self.programme.budgets
        pairs, direction, products = slice(assets.start), self._newton(primal, dual), primal * dual
        mean, change = products[pairs].mean(), -products
        change[assets] += budgets
        primal_step, dual_step = direction(change, 1)
        lengths = _length(primal, primal_step, 1.0), _length(dual, dual_step, 1.0)
        reached = (primal + lengths[0] * primal_step) * (dual + lengths[1] * dual_step)
        centring = min(reached[pairs].mean() / mean, 1.0) ** 3
        change = -products - (lengths[0] * lengths[1]) ** 0.5 * primal_step * dual_step
        # A product far below what the gap needs would only cost the equations their digits.
        change[pairs] += max(centring * mean, 0.2 * self.programme.tol / assets.start)
        change[assets] += np.maximum(budgets, centring * mean)
        primal_step, dual_step = direction(change, 1 if mean * assets.start > 1e-4 else 2)
        reach = min(max(0.98, 1 - centring), 0.999)
        primal += _length(primal, primal_step, reach) * primal_step
        dual += _length(dual, dual_step, reach) * dual_step
        return bool(np.isfinite(primal @ dual) and primal.min() > 0 and dual.min() > 0)

    def _newton(self, primal: Array, dual: Array) -> Callable[[Array, int], tuple[Array, Array]]:
        """Newton's step, as a function of the change that it should make to each product."""
        count, matrix, limits = self.count, self.matrix, self.limits
        slack, drawdown, below, above, price, limit_slack, point = self._split(primal)
        weight, unused, by_date, headroom, room, multiplier, marginal = self._split(dual)
        capped = len(above) > 0
        terms = np.array([divergence(by_date * count) for divergence in self.dates.divergences]).reshape(-1, 3, count)
        gradients = terms[:, 1]
        # What each equation lacks.
        path = matrix @ point + slack - rises(drawdown)
        flow = unused + falls(weight) - by_date
        level = price @ gradients - drawdown - below + (above if capped else 0.0)
        cap = self.dates.cap / count - by_date - headroom if capped else headroom
        size = 1 - room - terms[:, 0].mean(axis=1)
        limit = limits.image(point) + limit_slack
        risk = marginal - weight @ matrix - limits.combine(multiplier) - self.programme.shift

        stiffness = below / by_date + count * (price @ terms[:, 2]) + (above / headroom if capped else 0.0)
        links = 1 / (1 / stiffness + unused / drawdown)
        chain, passed = Chain(links, slack / weight + _GIVE), gradients * (links / stiffness)
        # The prices of the divergences join the point, in units in which their own curvature is at most 1.
        own = (passed * (unused / drawdown)) @ gradients.T + np.diag(room / price)
        units = np.linalg.inv(np.linalg.cholesky(own + 1e-4 * np.eye(len(own))))
        extra = -units @ np.array([rises(row) for row in passed]).reshape(-1, count)
        curvature = Curvature(np.append(marginal / point, np.ones(len(price))))
        rows = self._blocks.reshape(-1, len(point) + len(price))[:count]
        rows[:, : len(point)], rows[:, len(point) :] = matrix, extra.T
        rows = chain.whiten(self._blocks)
        if len(point) > 100:  # Near the end only the dates that tie still bend the point.
            bending = np.einsum("ji,ji,i->j", rows, rows, 1 / curvature.diagonal) > 1e-3 / count
            rows = rows if bending.mean() > 0.8 else rows[bending]
        curvature.add_rows(rows)
        limits.bend_by(curvature, multiplier / limit_slack)
        inverse, is_dual = curvature.factorised(), self._is_dual
        partners, own_values = np.where(is_dual, primal, dual), np.where(is_dual, dual, primal)

        def direction(change: Array, sweeps: int) -> tuple[Array, Array]:
            parts = self._split(change)
            lift = level - parts[2] / by_date + ((parts[3] - above * cap) / headroom if capped else 0.0)
            drift = links * (flow + parts[1] / drawdown + lift / stiffness)
            pushed = path + parts[0] / weight - rises(drift)
            weight_step, limit_step = chain.solve(pushed), (parts[5] + multiplier * limit) / limit_slack
            lacking = units @ (parts[4] / price - size + gradients @ ((drift - lift) / stiffness))
            step, rest = np.zeros(len(point)), np.zeros(len(price))
            for _ in range(sweeps):  # Further sweeps win back the digits that stiff rows cost.
                right = risk + (parts[6] - marginal * step) / point - weight_step @ matrix - limits.combine(limit_step)
                solved = inverse(np.append(right, lacking - units @ own @ (rest @ units) - extra @ weight_step))
                more, further = solved[: len(point)], solved[len(point) :]
                step, rest = step + more, rest + further
                weight_step += chain.solve(matrix @ more + further @ extra)
                limit_step += multiplier / limit_slack * limits.image(more)
            price_step = rest @ units
            drawdown_step = links * falls(weight_step) + price_step @ passed + drift
            date_step = (drawdown_step - price_step @ gradients - lift) / stiffness
            # Of each pair one step is known, and the product gives the other.
            known = [weight_step, drawdown_step, date_step, cap - date_step[: len(cap)], price_step, limit_step, step]
            steps = np.concatenate(known)
            others = (change - partners * steps) / own_values
            return np.where(is_dual, others, steps), np.where(is_dual, steps, others)

        return direction


def _length(values: Array, step: Array, reach: float) -> float:
    """The longest step up to 1 that goes at most ``reach`` of the way to the boundary."""
    return reach / max(-float((step / values).min()), reach)
