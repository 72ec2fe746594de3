"""A result's figures with their units, and what its certificate means."""

from typing import NamedTuple

import pandas as pd

from rbcp.data.period import Period
from rbcp.results.sections import Section
from rbcp.results.text import spelt
from rbcp.support.arrays import Array

CAPTIONS = {
    "weights": "Each asset's part of the capital, and its part of the risk.",
    "groups": "Each group's part of the capital, and its part of the risk.",
    "factors": "The exposure to each factor, and its part of the risk. The residual is what the factors leave.",
    "losses": "The portfolio's loss over the scenarios. The tail starts at the value-at-risk (VaR).",
    "convergence": "The two bounds closing on the optimum.",
}
TAIL = (
    "The risk is a weighted sum of the losses in the scenarios, and these have the largest parts. A share is a "
    "scenario's weight times its loss, as a part of that sum."
)
MULTIPLIERS = (
    "The limits below hold the portfolio back. A multiplier says how fast the objective of the solve would improve "
    "if its limit were looser."
)
CERTIFICATE = (
    "The solve minimises the risk divided by the budget-weighted geometric mean of the exposures. Where nothing "
    "restricts them, that ratio is least exactly where the shares equal the budgets. The upper bound is this "
    "portfolio's ratio. The lower bound is proved for every portfolio that meets the mandate, and the gap is their "
    "relative distance. It certifies the solve on this data, not that the data describes the future."
)
ESTIMATE = (
    "Stochastic gradients prove no bound on the problem itself. These bounds, on the risk divided by the "
    "budget-weighted geometric mean of the exposures, hold for a fresh sample, and the gap is their relative distance."
)
_MOST_MOVES = 8


class Units(NamedTuple):
    """What a portfolio's losses are measured in. ``base`` is what its weights are fractions of, if they are."""

    base: str | None
    period: Period
    risk: float

    @property
    def percent(self) -> bool:
        # Scenarios of profit and loss in money have weights that are fractions, but losses that are not.
        return self.base is not None and abs(self.risk) < 1

    def amount(self, loss: float) -> str:
        """
        >>> Units("capital", Period(252), 0.0330135).amount(0.0330135)
        '3.301% of capital'
        """
        if self.percent:
            return f"{100 * loss:.4g}% of {self.base}"
        return f"{loss:,.6g} in the units of the data" if self.base else f"{loss:,.2f} in the units of the weights"

    @property
    def format(self) -> str:
        return "{:.2%}" if self.percent else "{:,.6g}" if self.base else "{:,.2f}"


def scenarios_fact(count: int, stresses: int, effective: float | None) -> str:
    """
    >>> scenarios_fact(1567, 2, 78.3)
    '1,565 and 2 stresses; about 78 of them carry the risk'
    """
    text = f"{count - stresses:,}" + (f" and {stresses:,} stress{'es' * (stresses > 1)}" if stresses else "")
    if effective is None:
        return text
    return f"{text}; about {effective:,.0f} of them {'carries' if round(effective) == 1 else 'carry'} the risk"


def stress_section(returns: pd.DataFrame, probabilities: pd.Series, weights: Array, units: Units) -> Section:
    """Each stress as it was stated, and what it would cost this portfolio."""

    def moves(row: pd.Series) -> str:
        moved = row[row != 0]
        form, scale = ("{:+.4g}%", 100) if units.percent or units.base is None else ("{:+,.6g}", 1)
        shown = [f"{spelt(name)} {form.format(scale * move)}" for name, move in moved.items()]
        rest = len(shown) - _MOST_MOVES
        return ", ".join(shown[:_MOST_MOVES]) + f" and {rest} more" * (rest > 0)

    columns = {"probability": probabilities, "loss": -returns.to_numpy() @ weights}
    table = pd.DataFrame(columns | {"returns": [moves(row) for _, row in returns.iterrows()]})
    explanation = "These scenarios are added to the data. The loss is this portfolio's, before any leverage."
    return Section("Stresses", table, {"probability": "{:.3%}", "loss": units.format}, explanation=explanation)
