"""A measure of risk as one block: the sum of its pieces on scenarios, or a closed form."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from rbcp.data.moments import law_of
from rbcp.data.scenarios import Scenarios
from rbcp.engine.accelerators.central.block import Block, Move, Response, spans
from rbcp.engine.accelerators.central.drawdowns import Drawdowns
from rbcp.engine.accelerators.central.penalised import Blurred, Charged
from rbcp.engine.accelerators.central.ratio import Mean, WithinRatio
from rbcp.engine.accelerators.central.weighing import Weighed, Weighing
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.risk_terms import Losses, View
from rbcp.engine.oracles.base import Cut, Oracle
from rbcp.engine.oracles.moments import MomentsOracle
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.risk.densities import Piece, Ratio
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array


class Risk(Block):
    """The risk of the view's exposures, in its unit."""

    def __init__(self, view: View, blocks: list[Weighed]) -> None:
        self.view, self._blocks = view, blocks
        self._spans = spans([len(block.goals) for block in blocks])
        self.goals = np.zeros(self._spans[-1].stop)

    @abstractmethod
    def cut(self, point: Array, dual: Array) -> Cut:
        """That of valid duals, by exposure and in the caller's units."""

    def _with(self, values: Array) -> list[tuple[Weighed, Array]]:
        return [(block, values[span]) for block, span in zip(self._blocks, self._spans, strict=True)]

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        primal, dual = zip(*(block.start(point, product) for block in self._blocks), strict=True)
        return np.concatenate(primal), np.concatenate(dual)

    def slope(self, point: Array, dual: Array) -> Array:
        return np.sum([block.slope(point, own) for block, own in self._with(dual)], axis=0)

    def valid(self, dual: Array) -> Array:
        return np.concatenate([block.valid(own) for block, own in self._with(dual)])

    def linearise(self, point: Array, primal: Array, dual: Array, curvature: Curvature) -> Response:
        states = zip(self._with(primal), self._spans, strict=True)
        responses = [(block.linearise(point, own, dual[span], curvature), span) for (block, own), span in states]
        return Response(
            lambda change, part: _joined([response.push(change[span], part) for response, span in responses]),
            lambda step: _joined([response.follow(step) for response, _ in responses]),
            sum(response.residual for response, _ in responses),
        )


def _joined(moves: list[Move]) -> Move:
    duals, slopes, values = zip(*moves, strict=True)
    return moves[0] if len(moves) == 1 else Move(np.concatenate(duals), np.sum(slopes, axis=0), sum(values))


class OnScenarios(Risk):
    """A measure that is not homogeneous is taken of the weights, which sum to the ``total``, if one is given."""

    def __init__(self, market: Scenarios, pieces: list[Piece], view: View, total: Array | None) -> None:
        self._losses, self._pieces = Losses(market, view), pieces
        chances = self._losses.probabilities
        matrix = self._losses.take(np.arange(len(chances)))
        super().__init__(view, [_block(piece, matrix, chances, view.unit, total) for piece in pieces])

    def cut(self, point: Array, dual: Array) -> Cut:
        chances = self._losses.probabilities
        total, penalty = np.zeros(len(chances)), 0.0
        for piece, (block, own) in zip(self._pieces, self._with(dual), strict=True):
            weights = piece.factor * block.weights(point, own)
            weights = np.subtract(*weights.reshape(2, -1)) if piece.sizes else weights
            total += weights - weights.sum() * chances if piece.centred else weights
            penalty += block.penalty(own)
        cut = self._losses.cut(total)
        return Cut(cut.marginal, -penalty * self.view.unit, scenario_weights=cut.scenario_weights)


class OnMoments(Risk):
    """The volatility is a norm of the shocks behind the covariance. Newton's steps on it alone would overshoot."""

    def __init__(self, oracle: MomentsOracle, view: View) -> None:
        root = law_of(oracle.moments).root
        self._oracle, self._root = oracle, root if root.size else np.zeros((len(root), 1))  # Nothing may move at all.
        shocks, norm = view.slope(self._root.T.copy(), oracle.form.c), Piece.norm(2.0, centred=False, sizes=True)
        self._size = math.sqrt(count := len(shocks))
        spread = _block(norm, self._size * shocks, np.full(count, 1 / count), view.unit, None)
        super().__init__(view, [Mean(view.slope(oracle.drift.copy())[None], np.ones(1)), spread])

    def cut(self, point: Array, dual: Array) -> Cut:
        oracle, shocks = self._oracle, self._size * np.subtract(*self._blocks[1].weights(point, dual).reshape(2, -1))
        recipe = oracle.scenario_weights(np.linalg.lstsq(self._root.T, shocks)[0])
        return Cut(oracle.drift + oracle.form.c * self._root @ shocks, scenario_weights=recipe)


def _block(piece: Piece, matrix: Array, chances: Array, unit: float, total: Array | None) -> Weighed:
    densities = piece.densities
    matrix = matrix - chances @ matrix if piece.centred else matrix
    matrix = matrix if piece.factor == 1 else piece.factor * matrix
    if piece.sizes:
        matrix, chances = np.vstack([matrix, -matrix]), np.tile(chances, 2)
    if isinstance(densities, Ratio):
        return Mean(matrix, chances) if densities.ratio == 1 else WithinRatio(matrix, chances, densities.ratio)
    if densities.bandwidth:
        return Blurred(matrix, chances, densities)
    if densities.penalty:
        return Charged(matrix, chances, densities, abs(piece.factor) / unit, total)
    return (Drawdowns if piece.drawdowns else Weighing)(matrix, chances, densities)


RiskMaker = Callable[[View, Array | None], Risk]


def risk_maker(oracle: Oracle) -> RiskMaker | None:
    """What makes the oracle's risk a block, from a view and a total; None if its measure cannot be one."""
    if isinstance(oracle, MomentsOracle):
        return lambda view, total: OnMoments(oracle, view)
    if not isinstance(oracle, ScenarioOracle) or np.count_nonzero(chances := oracle.market.probabilities) < 2:
        return None
    pieces = Traits(oracle.measure).pieces(chances[chances > 0])
    return None if pieces is None else partial(OnScenarios, oracle.market, pieces)
