"""Named scenarios that are added to a market, each with a probability."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.assets import finite_by_asset, listed
from rbcp.data.frames import refuse_file_name, to_pandas
from rbcp.data.groups import present
from rbcp.errors import InputError, warn

_EXAMPLE = "{'rates shock': {'Govt': -0.06, 'Credit': -0.08}}"


def check_stresses(stresses: Any, probability: Any, names: pd.Index) -> tuple[pd.DataFrame, pd.Series]:
    """The moves, with a row a stress and a column an asset, and the probability of each stress."""
    moves, chances = {}, {}
    for name, given in _by_name(stresses, names).items():
        if isinstance(given, Mapping | pd.Series):
            given = dict(given.items())
            for key in [key for key in given if is_probability(key, names)]:
                chances[name] = given.pop(key)
        moves[name] = finite_by_asset(given, names, f"moves of the stress {listed([name])}", default=0.0)
    probability = to_pandas(probability)
    if isinstance(probability, Mapping | pd.Series):
        if unknown := [name for name in dict(probability.items()) if name not in moves]:
            raise InputError(f"There is a probability for {listed(unknown)}, but the stresses are {listed(moves)}.")
        chances |= dict(probability.items())
    elif probability is not None:
        if len(chances) == len(moves):
            raise InputError(
                "Every stress has a probability of its own. Leave out probability= (--stress-probability)."
            )
        chances = dict.fromkeys(moves, probability) | chances
    labels = pd.Index(list(moves), name="stress", tupleize_cols=False)
    return (
        pd.DataFrame(np.array(list(moves.values())), labels, names),
        pd.Series([_chance(name, chances.get(name)) for name in moves], labels, name="probability"),
    )


def is_probability(key: Hashable, names: pd.Index) -> bool:
    """Whether this heads the probabilities of a table of stresses."""
    return words.word(key) in words.PREFERRED["probabilities"] and not present([key], names)


def _by_name(stresses: Any, names: pd.Index) -> Mapping[Hashable, Any]:
    refuse_file_name(stresses, "stresses")
    stresses = to_pandas(stresses)
    if isinstance(stresses, pd.DataFrame):
        if len(present(stresses.index.unique(), names)) > len(present(stresses.columns, names)):
            stresses = stresses.T
        for labels, what in ((stresses.index, "stress"), (stresses.columns, "asset")):
            if not labels.is_unique:
                raise InputError(f"The {what} {listed(labels[labels.duplicated()][:1])} is there twice. Keep one.")
        stresses = {name: row.dropna() for name, row in stresses.iterrows()}
    named = isinstance(stresses, Mapping) and all(map(pd.api.types.is_list_like, stresses.values()))
    if not named or not stresses:
        raise InputError(f"Give each stress a name and its moves by asset, as in {_EXAMPLE}, or give a table of them.")
    return stresses


def _chance(name: Hashable, value: Any) -> float:
    if value is None:
        raise InputError(
            f"The stress {listed([name])} has no probability. Give probability= (--stress-probability), such as 0.005."
        )
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(
            f"The probability of the stress {listed([name])} is {value!r} but must lie strictly between 0 and 1, "
            "such as 0.005 for one period in 200."
        )
    return float(value)


def check_together(probabilities: pd.Series) -> None:
    """All the stresses of a market must be told apart, and leave some probability to its other scenarios."""
    labels = probabilities.index
    if (repeated := labels.astype(str).duplicated()).any():
        raise InputError(f"The market has a stress named {listed(labels[repeated][:1])} already. Choose another name.")
    if (total := probabilities.sum()) >= 1:
        raise InputError(
            f"The probabilities of the stresses sum to {total:g}, which leaves none for the other scenarios. "
            "Each is that of one stress in one period: lower them."
        )


def warn_of_percentages(returns: pd.DataFrame, scales: Any) -> None:
    """``scales`` are the assets' usual moves, which are large too if the data is in money or in per cent."""
    suspect = (returns.to_numpy() < -1) & (scales < 0.2)
    if suspect.any():
        row, column = np.argwhere(suspect)[0]
        size = -returns.to_numpy()[row, column]
        warn(
            f"In the stress {listed(returns.index[[row]])}, {listed(returns.columns[[column]])} loses {size:.0%}. "
            f"For {size:g}%, write {size / 100:g}."
        )
