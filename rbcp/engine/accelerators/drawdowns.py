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
from rbcp.engine.accelerators.interior_limits import Block, blocks_of
from rbcp.engine.accelerators.proximal.curvature import Curvature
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
    """Minimises ``risk - budgets @ log(point)`` within the limits.

    ``primal`` and ``dual`` hold complementary pairs, end to end. First come the path's, which ``_newton`` names. Then
    come the point, above its ``floor``, and its marginal risks, and last the ``blocks``. Each product goes to its goal.
    """

    floor = 0.0

    def __init__(self, programme: LogBudget, losses: Losses, dates: DateWeights) -> None:
        self.programme, self.losses, self.dates = programme, losses, dates
        self.count = count = len(losses.probabilities)
        self.matrix, self.blocks = losses.take(np.arange(count)), self._limits()
        self._rows = blocked_rows(count, self.matrix.shape[1] + len(dates.divergences))
        self._reweight = Traits(programme.problem.measure).bind_cut(losses.probabilities)
        sizes = [count, count, count, count * (dates.cap < np.inf), len(dates.divergences)]
        goals = [*map(np.zeros, sizes), self._own_budgets(), *(block.goals for block in self.blocks)]
        ends = np.cumsum([0, *map(len, goals)]).tolist()
        self._parts, self._goals = [slice(*span) for span in pairwise(ends)], np.concatenate(goals)
        self._pairs = np.flatnonzero(self._goals == 0)
        # Which of each pair a step solves for.
        self._is_dual = np.repeat([1, 0, 1, 1, 0, 0] + [1] * len(self.blocks), np.diff(ends)) > 0

    @classmethod
    def of(cls, programme: LogBudget) -> "Drawdowns | None":
        """None unless the measure is one of drawdowns with known date weights."""
        oracle, coordinates = programme.oracle, programme.coordinates
        dates = Traits(programme.problem.measure).date_weights()
        if dates is None or not isinstance(oracle, ScenarioOracle) or oracle.market.shape[0] < 2:
            return None
        return cls(programme, Losses(oracle.market, View(coordinates, coordinates.unit)), dates)

    def _limits(self) -> list[Block]:
        return blocks_of(self.programme.limits)

    def _own_budgets(self) -> Array:
        return self.programme.budgets

    def _sided(self, point: Array) -> Array:
        """A start that is well above the floor."""
        return point

    def _cleaned(self, point: Array, marginal: Array) -> Array:
        """An iterate without the positions that only the barrier keeps from zero."""
        return point

    def _log_bound(self, point: Array, slope: Array, multipliers: list[Array]) -> float:
        """The logarithm of the least risk that this slope proves, at the point's geometric mean."""
        budgets = self.programme.budgets
        return float(budgets @ np.log(point * slope / budgets)) if slope.min() > 0 else -math.inf

    def _split(self, values: Array) -> list[Array]:
        return [values[part] for part in self._parts]

    def _risk(self, point: Array) -> float:
        losses = self.matrix @ point
        return float(self._reweight(losses)[0] @ losses + self.programme.shift @ point)

    def _pull(self, point: Array, multipliers: list[Array]) -> Array:
        """The slope of all but the path."""
        slopes = (block.slope(point, own) for block, own in zip(self.blocks, multipliers, strict=True))
        return sum(slopes, self.programme.shift)

    def solve(self, point: Array) -> Array | None:
        """The best point that it finds from this one, or one without risk. Its cut goes to the programme."""
        programme, best, least, close = self.programme, None, math.inf, 0
        if not 0 < (risk := self._risk(point)) < math.inf:
            return None
        primal, dual = self._start(point := self._sided(point / risk))
        goal, pairs = max(0.5 * programme.tol, 1e-14), self._pairs
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(100):
                # Products far below what the gap needs would only cost the equations their digits.
                if seconds_left() <= 0 or not self._advance(primal, dual, 0.4 * goal / 4**close):
                    break
                distance, found = primal[pairs] @ dual[pairs], self._split(primal)[5] + self.floor
                runaway = (gross := np.abs(found).sum()) > 1e6 * np.abs(point).sum()
                if distance > max(100 * goal, 1e-7) and not runaway:
                    continue
                weights, _, by_date, _, _, marginal, *multipliers = self._split(dual.copy())
                weights, cleaned = self._member(weights, by_date), self._cleaned(found, marginal)
                admissible = not programme.limits.limits.violation(programme.coordinates.exposures(cleaned))
                risk, slope = self._risk(cleaned), weights @ self.matrix + self._pull(found, multipliers)
                if runaway and admissible and risk < 1e-9 * gross:
                    return cleaned
                if admissible and (gap := np.log(risk) - self._log_bound(cleaned, slope, multipliers)) < least:
                    best, least = (cleaned, found, weights, multipliers), gap
                close += int(distance < goal)
                if least <= goal or close > 4:
                    break
        if best is None:
            return None
        self._hand_over(*best[1:])
        return best[0]

    def _hand_over(self, point: Array, weights: Array, multipliers: list[Array]) -> None:
        priced = {self.programme.add_cut(self.losses.cut(weights)): 1.0}
        for block, own in zip(self.blocks, multipliers, strict=True):
            priced |= block.priced(point, own)
        self.programme.suggest(self.programme.master.rows.spread(np.array([*priced.values()]), np.array([*priced])))

    def _member(self, weights: Array, by_date: Array) -> Array:
        """Scenario weights near an iterate's that are exactly in the dual set."""
        later = np.cumsum(self.dates.member(by_date * self.count)[::-1]) / self.count
        return (later + np.minimum(np.minimum.accumulate(weights[::-1] - later), 0.0))[::-1]

    def _start(self, point: Array) -> tuple[Array, Array]:
        count, dates, losses = self.count, self.dates, self.matrix @ point
        cumulated = np.cumsum(losses)
        drawdowns = cumulated - np.minimum(np.minimum.accumulate(cumulated), 0.0)
        by_date = np.full(count, min(0.9, dates.cap / 2) / count)
        spread, product = losses.std() + 1e-9, 2 / count
        headroom = np.full(count * (dates.cap < np.inf), dates.cap / count - by_date[0])
        prices, above = np.ones(len(dates.divergences)), point - self.floor
        path = np.concatenate([np.full(count, spread), drawdowns + 0.3, product / by_date, product / headroom])
        pairs = [
            (path, product / path),
            (prices, 0.1 * prices),
            (above, np.maximum(self._own_budgets(), 0.1 * product) / above),
            *(block.start(point, product) for block in self.blocks),
        ]
        primal, dual = map(np.concatenate, zip(*pairs, strict=True))
        return primal, dual

    def _advance(self, primal: Array, dual: Array, distance: float) -> bool:
        """One of Mehrotra's steps, in place, to no less than this sum of products. False if the arithmetic gave out."""
        goals, pairs, direction, products = self._goals, self._pairs, self._newton(primal, dual), primal * dual
        mean = products[pairs].mean()
        primal_step, dual_step = direction(goals - products, 1)
        lengths = _length(primal, primal_step, 1.0), _length(dual, dual_step, 1.0)
        reached = (primal + lengths[0] * primal_step) * (dual + lengths[1] * dual_step)
        centring = min(reached[pairs].mean() / mean, 1.0) ** 3
        change = -products - (lengths[0] * lengths[1]) ** 0.5 * primal_step * dual_step
        change += np.maximum(np.where(goals > 0, goals, distance / len(pairs)), centring * mean)
        primal_step, dual_step = direction(change, 1 if mean * len(pairs) > 1e-4 else 2)
        reach = min(max(0.98, 1 - centring), 0.999)
        primal += _length(primal, primal_step, reach) * primal_step
        dual += _length(dual, dual_step, reach) * dual_step
        return bool(np.isfinite(primal @ dual) and primal.min() > 0 and dual.min() > 0)

    def _newton(self, primal: Array, dual: Array) -> Callable[[Array, int], tuple[Array, Array]]:
        """Newton's step, as a function of the change that it should make to each product."""
        count, matrix = self.count, self.matrix
        slack, drawdown, below, above, price, height, *slacks = self._split(primal)
        weight, unused, by_date, headroom, room, marginal, *multipliers = self._split(dual)
        point, capped = height + self.floor, len(above) > 0
        terms = np.array([divergence(by_date * count) for divergence in self.dates.divergences]).reshape(-1, 3, count)
        gradients = terms[:, 1]
        # What each equation lacks.
        path = matrix @ point + slack - rises(drawdown)
        flow = unused + falls(weight) - by_date
        level = price @ gradients - drawdown - below + (above if capped else 0.0)
        cap = self.dates.cap / count - by_date - headroom if capped else headroom
        size = 1 - room - terms[:, 0].mean(axis=1)
        risk = marginal - weight @ matrix - self._pull(point, multipliers)

        stiffness = below / by_date + count * (price @ terms[:, 2]) + (above / headroom if capped else 0.0)
        links = 1 / (1 / stiffness + unused / drawdown)
        chain, passed = Chain(links, slack / weight + _GIVE), gradients * (links / stiffness)
        # The prices of the divergences join the point, in units in which their own curvature is at most 1.
        own = (passed * (unused / drawdown)) @ gradients.T + np.diag(room / price)
        units = np.linalg.inv(np.linalg.cholesky(own + 1e-4 * np.eye(len(own))))
        extra = -units @ np.array([rises(row) for row in passed]).reshape(-1, count)
        curvature = Curvature(np.append(marginal / height, np.ones(len(price))))
        rows = self._rows.reshape(-1, len(point) + len(price))[:count]
        rows[:, : len(point)], rows[:, len(point) :] = matrix, extra.T
        rows = chain.whiten(self._rows)
        if len(point) > 100:  # Near the end only the dates that tie still bend the point.
            bending = np.einsum("ji,ji,i->j", rows, rows, 1 / curvature.diagonal) > 1e-3 / count
            rows = rows if bending.mean() > 0.8 else rows[bending]
        curvature.add_rows(rows)
        states = zip(self.blocks, slacks, multipliers, strict=True)
        responses = [block.linearise(point, own, prices, curvature) for block, own, prices in states]
        inverse, is_dual = curvature.factorised(), self._is_dual
        partners, own_values = np.where(is_dual, primal, dual), np.where(is_dual, dual, primal)

        def direction(change: Array, sweeps: int) -> tuple[Array, Array]:
            parts = self._split(change)
            lift = level - parts[2] / by_date + ((parts[3] - above * cap) / headroom if capped else 0.0)
            drift = links * (flow + parts[1] / drawdown + lift / stiffness)
            pushed = path + parts[0] / weight - rises(drift)
            weight_step, answers = chain.solve(pushed), list(zip(responses, parts[6:], strict=True))
            lacking = units @ (parts[4] / price - size + gradients @ ((drift - lift) / stiffness))
            step, rest = np.zeros(len(point)), np.zeros(len(price))
            for _ in range(sweeps):  # Further sweeps win back the digits that stiff rows cost.
                right = risk + (parts[5] - marginal * step) / height - weight_step @ matrix
                right -= sum(respond(wanted, step)[1] for respond, wanted in answers)
                solved = inverse(np.append(right, lacking - units @ own @ (rest @ units) - extra @ weight_step))
                more, further = solved[: len(point)], solved[len(point) :]
                step, rest = step + more, rest + further
                weight_step += chain.solve(matrix @ more + further @ extra)
            price_step = rest @ units
            drawdown_step = links * falls(weight_step) + price_step @ passed + drift
            date_step = (drawdown_step - price_step @ gradients - lift) / stiffness
            # Of each pair one step is known, and the product gives the other.
            known = [weight_step, drawdown_step, date_step, cap - date_step[: len(cap)], price_step, step]
            steps = np.concatenate(known + [respond(wanted, step)[0] for respond, wanted in answers])
            others = (change - partners * steps) / own_values
            return np.where(is_dual, others, steps), np.where(is_dual, steps, others)

        return direction


def _length(values: Array, step: Array, reach: float) -> float:
    """The longest step up to 1 that goes at most ``reach`` of the way to the boundary."""
    return reach / max(-float((step / values).min()), reach)
