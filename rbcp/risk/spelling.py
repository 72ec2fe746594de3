"""Measures as text, for flags, problem files and saved results.

A measure is its name and its parameters, joined by colons: ``es:0.95``. The prefix ``centred-`` takes
off the mean, ``two-sided-`` adds the risk of the gains, and ``0.5*es:0.9+0.5*es:0.99`` is a sum.
No spelling has a comma.
"""

import dataclasses
import difflib
import importlib
import re
from typing import Any

from rbcp.errors import InputError
from rbcp.risk.combinations import Centred, Sum, TwoSided
from rbcp.risk.measure import RiskMeasure

# The parameters are the fields of the class, in order.
_CLASSES = {
    "es": "shortfall.ExpectedShortfall",
    "evar": "evar.EVaR",
    "rlvar": "relativistic.RelativisticVaR",
    "tail-gini": "tail_gini.TailGini",
    "worst": "shortfall.WorstCase",
    "smoothed-es": "smoothed.SmoothedShortfall",
    "expectile": "expectile.Expectile",
    "higher-moment": "higher_moment.HigherMoment",
    "power": "distortion.PowerDistortion",
    "dual-power": "distortion.DualPowerDistortion",
    "wang": "distortion.WangDistortion",
    "volatility": "volatility.Volatility",
    "mean-std": "volatility.MeanStd",
    "var": "volatility.ValueAtRisk",
    "mad": "deviations.MeanAbsoluteDeviation",
    "semi-deviation": "deviations.SemiDeviation",
    "lpm": "deviations.LowerPartialMoment",
    "central-moment": "central_moment.CentralMoment",
    "gini": "deviations.GiniMeanDifference",
    "cdar": "drawdown.DrawdownAtRisk",
    "edar": "drawdown.EntropicDrawdownAtRisk",
    "rldar": "relativistic.RelativisticDrawdownAtRisk",
    "max-drawdown": "drawdown.MaxDrawdown",
    "average-drawdown": "drawdown.AverageDrawdown",
    "ulcer": "drawdown.UlcerIndex",
    "entropic": "entropic.Entropic",
}
_ALIASES = {"cvar": "es", "vol": "volatility", "std": "volatility", "gmd": "gini"}
_PREFIXES = {Centred: "centred-", TwoSided: "two-sided-"}
# A plus that is not the sign of an exponent.
_PLUS = re.compile(r"(?<![\d.][eE])\+")


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


_NAMES = (
    {_folded(path.partition(".")[2]): name for name, path in _CLASSES.items()}
    | {_folded(name): name for name in _CLASSES}
    | _ALIASES
)


def _class(name: str) -> Any:
    module, _, attribute = _CLASSES[name].partition(".")
    return getattr(importlib.import_module(f"rbcp.risk.{module}"), attribute)


def _required(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING


def _usage(name: str) -> str:
    fields = dataclasses.fields(_class(name))
    return name + "".join(f":{f.name.upper()}" if _required(f) else f"[:{f.name.upper()}]" for f in fields)


def measure_usages() -> list[str]:
    """The form of each measure, such as ``es[:LEVEL]``."""
    return [_usage(name) for name in _CLASSES]


def parse_measure(text: str) -> RiskMeasure:
    """The measure that ``text`` spells. Case and spaces do not matter.

    >>> parse_measure("0.5*es:90% + 0.5*evar")
    0.5 * ExpectedShortfall(level=0.9) + 0.5 * EVaR(level=0.95)
    """
    if not isinstance(text, str):
        raise InputError(f"A measure is spelt as text, such as 'es:0.95', not as {text!r}.")
    terms = []
    for term in _PLUS.split(text):
        factor, times, rest = term.rpartition("*")
        measure = _parse_one(rest.strip(), text)
        if not times and term == text:
            return measure
        terms.append((_number(factor, "factor", text) if times else 1.0, measure))
    return Sum(tuple(terms))


def _parse_one(term: str, text: str) -> RiskMeasure:
    if prefix := re.match(r"cent(?:red|ered)[\s_-]+", term, re.IGNORECASE):
        return _parse_one(term[prefix.end() :], text).centred()
    if prefix := re.match(r"two[\s_-]*sided[\s_-]+", term, re.IGNORECASE):
        return _parse_one(term[prefix.end() :], text).two_sided()
    given, *values = (part.strip() for part in term.split(":"))
    name = _NAMES.get(_folded(given))
    if name is None:
        raise InputError(_unknown(given, text))
    fields = dataclasses.fields(_class(name))
    if not sum(map(_required, fields)) <= len(values) <= len(fields):
        amount = "many" if len(values) > len(fields) else "few"
        raise InputError(f"The measure {term!r} has too {amount} parameters. Its form is {_usage(name)}.")
    arguments = [
        value.casefold() if isinstance(field.default, str) else _number(value, field.name, text)
        for field, value in zip(fields, values, strict=False)
    ]
    return _class(name)(*arguments)


def _unknown(given: str, text: str) -> str:
    folded = _folded(given)
    if folded == "variance":
        return "Budgets of variance and of volatility give the same weights. Write 'volatility'."
    close = difflib.get_close_matches(folded, list(_NAMES), n=1)
    hint = f"Did you mean {_usage(_NAMES[close[0]])}? " if close else ""
    where = "" if given == text else f" in {text!r}"
    return (
        f"Unknown measure {given!r}{where}. {hint}The measures are {', '.join(_CLASSES)}. "
        "Write one as in es:0.95, and a sum as in 0.5*es:0.9+0.5*es:0.99."
    )


def _number(value: str, what: str, text: str) -> float:
    digits = value.strip()
    try:
        # Moving the decimal point keeps 99.9% the same double as 0.999, which a division does not.
        return float(f"{digits[:-1].rstrip()}e-2" if digits.endswith("%") else digits)
    except ValueError:
        raise InputError(f"The {what} in the measure {text!r} must be a number such as 0.5, not {digits!r}.") from None


def spell_measure(measure: RiskMeasure) -> str:
    """The text that ``parse_measure`` turns into an equal measure.

    >>> spell_measure(parse_measure("2 * Centred-CVaR"))
    '2*centred-es:0.95'
    """
    if isinstance(measure, Sum):
        return "+".join(f"{_digits(factor)}*{spell_measure(term)}" for factor, term in measure.terms)
    if isinstance(measure, Centred | TwoSided):
        return _PREFIXES[type(measure)] + spell_measure(measure.measure)
    name = _NAMES.get(_folded(type(measure).__name__))
    if name is None or type(measure) is not _class(name):
        raise InputError(f"{measure!r} is defined by Python code, so it has no spelling as text.")
    values = [getattr(measure, field.name) for field in dataclasses.fields(_class(name))]
    return ":".join([name, *(v if isinstance(v, str) else _digits(v) for v in values if v is not None)])


def _digits(number: float) -> str:
    return repr(float(number)).removesuffix(".0").replace("e+", "e")
