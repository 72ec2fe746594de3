"""One strategy's decisions over a run of dates: the unit of work, in this process or another."""

import itertools
import math
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.backtesting.account import Account, Dealing, Decision
from rbcp.backtesting.holidays import compounded, shared_rows
from rbcp.backtesting.leverage import Leverage
from rbcp.backtesting.mandate import Mandate
from rbcp.backtesting.strategies import Strategy
from rbcp.backtesting.window import Slot, Window
from rbcp.data.assets import finite_by_asset
from rbcp.data.frames import to_pandas
from rbcp.engine.limits import ConvexLimit, Distance, limits_of
from rbcp.errors import Error, InfeasibleError, InputError, MissingExtraError, warn
from rbcp.results.result import Decomposition, market_of
from rbcp.risk.volatility import MeanStd
from rbcp.solving.decomposition import decompose
from rbcp.support.arrays import Array
from rbcp.support.threads import single_threaded_blas

# Catching warnings changes the state of the interpreter, which backtests in several threads would tangle.
_CATCHING = threading.RLock()
_ROUNDING = 1e-6


@contextmanager
def noting() -> Iterator[list[str]]:
    """Hold back the warnings of the block. Afterwards the list has those that concern a user, each once."""
    notes: list[str] = []
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    notes += dict.fromkeys(str(one.message) for one in caught if issubclass(one.category, UserWarning | RuntimeWarning))


@dataclass(frozen=True)
class Task:
    """``returns``, ``closed`` and ``dates`` have the rows that the slots need, from row ``offset`` on.

    A strategy that depends on its holdings has all its slots in one task, and the ``dealing`` to keep an account.
    """

    label: str
    strategy: Strategy
    mandate: Mandate
    leverage: Leverage
    slots: Sequence[Slot]
    returns: Array
    closed: NDArray[np.bool_] | None
    dates: pd.Index
    offset: int
    keep_markets: bool
    dealing: Dealing | None

    @property
    def whole(self) -> bool:
        """Whether it has all the dates of its strategy, because each depends on those before."""
        return self.strategy.recursive or self.dealing is not None

    def __iter__(self) -> Iterator[Decision]:
        """Decide in date order, each solve starting from the one before."""
        previous, account = None, None if self.dealing is None else Account(self.dealing)
        for before, slot in itertools.pairwise([self.slots[0], *self.slots]):
            holdings = None if account is None else account.holdings(slot.row)
            with noting() as notes, single_threaded_blas():
                try:
                    decision, previous = self._decide(self._window(slot, slot.row - before.row, holdings), previous)
                except KeyboardInterrupt:
                    # An interrupted solve is a NotConvergedError too, but neither a failure nor a result.
                    raise KeyboardInterrupt from None
                except (MissingExtraError, MemoryError):
                    raise
                except Exception as exc:
                    decision = Decision(slot, None, error=type(exc).__name__, message=_describe(exc))
            if account is not None:
                account.enter(decision)
            yield decision._replace(notes=tuple(notes))

    def _window(self, slot: Slot, elapsed: int, holdings: Array | None) -> Window:
        if not slot.columns.size:
            raise InputError("No asset of the universe is listed at this date and has a whole window before it.")
        rows = slice(slot.first - self.offset, slot.row + 1 - self.offset)
        returns, dates = np.take(self.returns[rows], slot.columns, axis=1), self.dates[rows]
        if self.closed is not None and (closed := self.closed[rows][:, slot.columns]).any():
            shared = shared_rows(closed)
            returns, dates = compounded(returns, shared), dates[shared]
        levered = self.leverage.volatility is not None or self.leverage.most < 1
        return Window(returns, dates, slot, self.mandate, elapsed, holdings, levered)

    def _answer(self, window: Window, previous: Decomposition | None) -> Any:
        """The rule's. Where the cap on turnover is all that stands in its way, it is asked again with more."""
        try:
            return self.strategy.rule(window, previous)
        except InfeasibleError as error:
            capped = self.mandate.follows_book and not self.strategy.own
            if not (capped and error.nearest and error.conflict and error.conflict[-1].startswith("turnover <=")):
                raise
            return self.strategy.rule(replace(window, needed_turnover=error.nearest), previous)

    def _decide(self, window: Window, previous: Decomposition | None) -> tuple[Decision, Decomposition | None]:
        answer = self._answer(window, previous)
        portfolio = answer if isinstance(answer, Decomposition) else None
        weights = _weights(answer if portfolio is None else portfolio.weights, window.names)
        if self.strategy.own:
            _warn_of_breaches(weights, window)
        whole = portfolio if portfolio is not None and portfolio.weights.index.equals(window.names) else None
        decision = Decision(
            window.slot,
            self.leverage.applied(weights, window),
            getattr(portfolio, "gap", math.nan),
            _shares(weights, window) if whole is None else _shares_of(whole),
        )
        if self.strategy.tactical and portfolio is not None:
            c = portfolio.measure.c if isinstance(portfolio.measure, MeanStd) else math.inf
            decision = decision._replace(c=c * math.sqrt(window.periods_per_year))
        if self.keep_markets:
            if whole is not None and (market := market_of(whole)) is not None:
                decision = decision._replace(market=market, measure=whole.measure)
            else:
                decision = decision._replace(market=window.market, measure=self.mandate.measure)
        return decision, portfolio


def _weights(answer: Any, names: pd.Index) -> Array:
    if answer is None:
        raise InputError("The strategy returned None. Return weights, or a result of rbcp.solve.")
    return np.array(finite_by_asset(to_pandas(answer), names, "weights of the strategy", default=0.0))


def _shares_of(portfolio: Decomposition) -> Array:
    """Its ``shares`` without their labels, which would take a tenth of a daily backtest's time."""
    contributions = portfolio.weights.to_numpy() * portfolio.marginal.to_numpy() + 0.0
    return np.asarray(contributions / (contributions.sum() or np.nan))


def _shares(weights: Array, window: Window) -> Array | None:
    """Those of weights that came without any. The strategy does not use them, so their troubles are not its own."""
    with noting():
        try:
            return _shares_of(decompose(window.market, weights, window.mandate.measure))
        except KeyboardInterrupt:
            raise
        except Error:
            return None


def _warn_of_breaches(weights: Array, window: Window) -> None:
    if not window.mandate.constraints:
        return
    try:
        limits = limits_of(window.constraints, window.market)
    except Error as error:
        warn(f"The weights could not be checked against the constraints: {error}")
        return
    excess = zip(limits.labels, limits.matrix @ weights - limits.bounds, strict=True)
    broken = [label for label, value in excess if value > _ROUNDING]
    broken += [limit.label for limit in limits.convex if _excess(limit, weights) > _ROUNDING]
    if broken:
        more = f" and {len(broken) - 3} more" * (len(broken) > 3)
        warn(f"The weights break the constraints, and were traded all the same: {'; '.join(broken[:3])}{more}.")


def _excess(limit: ConvexLimit, weights: Array) -> float:
    """Most limits can judge only weights with a positive sum, which they scale to 1."""
    if isinstance(limit, Distance):
        return float(np.abs(weights - limit.centre).sum() - limit.radius)
    return float(limit.tangent(weights) @ weights) if weights.sum() > _ROUNDING else 0.0


def _describe(exc: Exception) -> str:
    """Our own errors explain themselves. For any other, the place is needed too."""
    if isinstance(exc, Error):
        return str(exc)
    frames = list(traceback.walk_tb(exc.__traceback__))
    outside = [pair for pair in frames if not pair[0].f_globals.get("__name__", "").startswith("rbcp.")]
    frame, line = outside[0] if outside else frames[-1]
    return f"{exc} (in {frame.f_code.co_name}, line {line})"
