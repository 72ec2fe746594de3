"""Mehrotra's steps, which hand the loop a point, its cut and its multipliers."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from rbcp.engine.accelerators.central.drawdowns import Drawdowns
from rbcp.engine.accelerators.central.limits import Block, blocks_of
from rbcp.engine.accelerators.central.risk import Risk
from rbcp.engine.accelerators.central.tilts import Tilts, steep_tilt
from rbcp.engine.accelerators.interior import step_length
from rbcp.engine.accelerators.proximal.risk_terms import Losses, View
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left


class CentralPath:
    """Minimises ``risk - budgets @ log(point)`` within the limits.

    ``primal`` and ``dual`` hold complementary pairs, end to end: the risk's, then the point above its ``floor`` with
    its marginal risks, and last those of the ``blocks``. Each product goes to its goal, which is a budget or zero.
    """

    floor = 0.0

    def __init__(self, programme: LogBudget, risk: Risk) -> None:
        self.programme, self.risk = programme, risk
        self.blocks = self._limits()
        self._reweight = Traits(programme.problem.measure).bind_cut(risk.losses.probabilities)
        goals = [np.zeros(len(risk.is_dual)), self._own_budgets(), *(block.goals for block in self.blocks)]
        ends = np.cumsum([0, *map(len, goals)]).tolist()
        self._parts, self._goals = [slice(*span) for span in pairwise(ends)], np.concatenate(goals)
        self._pairs = np.flatnonzero(self._goals == 0)
        self._is_dual = np.append(risk.is_dual, np.arange(ends[1], ends[-1]) >= ends[2])

    @classmethod
    def of(cls, programme: LogBudget) -> "CentralPath | None":
        """None unless the measure is one of drawdowns with known date weights, or is a steep tilt."""
        oracle, coordinates = programme.oracle, programme.coordinates
        dates, divergence = Traits(programme.problem.measure).date_weights(), steep_tilt(programme)
        if not isinstance(oracle, ScenarioOracle) or oracle.market.shape[0] < 2:
            return None
        losses = partial(Losses, oracle.market, View(coordinates, coordinates.unit))
        if dates is not None:
            return cls(programme, Drawdowns(losses(), dates))
        return None if divergence is None else cls(programme, Tilts(losses(), divergence))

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

    def _value(self, point: Array) -> float:
        losses = self.risk.matrix @ point
        return float(self._reweight(losses)[0] @ losses + self.programme.shift @ point)

    def _slope(self, point: Array, weights: Array, multipliers: list[Array]) -> Array:
        slopes = (block.slope(point, own) for block, own in zip(self.blocks, multipliers, strict=True))
        return sum(slopes, weights @ self.risk.matrix + self.programme.shift)

    def solve(self, point: Array) -> Array | None:
        """The best point that it finds from this one, or one without risk. Its cut goes to the programme."""
        programme, best, least, close = self.programme, None, math.inf, 0
        if not 0 < (risk := self._value(point)) < math.inf:
            return None
        goal, pairs = max(0.5 * programme.tol, 1e-14), self._pairs
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            primal, dual = self._start(point := self._sided(point / risk))
            for _ in range(100):
                # Products far below what the gap needs would only cost the equations their digits.
                if seconds_left() <= 0 or not self._advance(primal, dual, 0.4 * goal / 4**close):
                    break
                distance, found = primal[pairs] @ dual[pairs], self._split(primal)[1] + self.floor
                runaway = (gross := np.abs(found).sum()) > 1e6 * np.abs(point).sum()
                if distance > max(100 * goal, 1e-7) and not runaway:
                    continue
                own, marginal, *multipliers = self._split(dual.copy())
                weights, cleaned = self.risk.member(own), self._cleaned(found, marginal)
                exposures = programme.coordinates.exposures(cleaned)
                admissible = programme.problem.level(exposures) > 0 and not programme.limits.limits.violation(exposures)
                risk, slope = self._value(cleaned), self._slope(found, weights, multipliers)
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
        priced = {self.programme.add_cut(self.risk.losses.cut(weights)): 1.0}
        for block, own in zip(self.blocks, multipliers, strict=True):
            priced |= block.priced(point, own)
        self.programme.suggest(self.programme.master.rows.by_number(priced))

    def _start(self, point: Array) -> tuple[Array, Array]:
        product, height = 2 / self.risk.count, point - self.floor
        own = height, np.maximum(self._own_budgets(), 0.1 * product) / height
        pairs = [self.risk.start(point, product), own, *(block.start(point, product) for block in self.blocks)]
        primal, dual = map(np.concatenate, zip(*pairs, strict=True))
        return primal, dual

    def _advance(self, primal: Array, dual: Array, distance: float) -> bool:
        """One of Mehrotra's steps, in place, to no less than this sum of products. False if the arithmetic gave out."""
        goals, pairs, direction, products = self._goals, self._pairs, self._newton(primal, dual), primal * dual
        mean = products[pairs].mean()
        primal_step, dual_step = direction(goals - products, 1)
        lengths = step_length(primal, primal_step, 1.0), step_length(dual, dual_step, 1.0)
        reached = (primal + lengths[0] * primal_step) * (dual + lengths[1] * dual_step)
        centring = min(reached[pairs].mean() / mean, 1.0) ** 3
        change = -products - (lengths[0] * lengths[1]) ** 0.5 * primal_step * dual_step
        change += np.maximum(np.where(goals > 0, goals, distance / len(pairs)), centring * mean)
        primal_step, dual_step = direction(change, 1 if mean * len(pairs) > 1e-4 else 2)
        reach = min(max(0.98, 1 - centring), 0.999)
        primal += step_length(primal, primal_step, reach) * primal_step
        dual += step_length(dual, dual_step, reach) * dual_step
        return bool(np.isfinite(primal @ dual) and primal.min() > 0 and dual.min() > 0)

    def _newton(self, primal: Array, dual: Array) -> Callable[[Array, int], tuple[Array, Array]]:
        """Newton's step, as a function of the change that it should make to each product, and of its sweeps."""
        (own_primal, height, *slacks), (own_dual, marginal, *multipliers) = self._split(primal), self._split(dual)
        point = height + self.floor
        lacking = marginal - self._slope(point, own_dual[: self.risk.count], multipliers)
        curvature, solve = self.risk.linearise(point, own_primal, own_dual, marginal / height)
        states = zip(self.blocks, slacks, multipliers, strict=True)
        responses = [block.linearise(point, own, prices, curvature) for block, own, prices in states]
        inverse, is_dual = curvature.factorised(), self._is_dual
        partners, own_values = np.where(is_dual, primal, dual), np.where(is_dual, dual, primal)

        def direction(change: Array, sweeps: int) -> tuple[Array, Array]:
            of_risk, of_point, *of_blocks = self._split(change)
            answers = list(zip(responses, of_blocks, strict=True))

            def left(step: Array) -> Array:
                pulls = sum(respond(wanted, step)[1] for respond, wanted in answers)
                return lacking + (of_point - marginal * step) / height - pulls

            known, step = solve(of_risk, inverse, left, sweeps)
            # Of each pair one step is known, and the product gives the other.
            steps = np.concatenate([known, step, *(respond(wanted, step)[0] for respond, wanted in answers)])
            others = (change - partners * steps) / own_values
            return np.where(is_dual, others, steps), np.where(is_dual, steps, others)

        return direction
