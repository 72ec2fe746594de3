"""The library's messages in the words of the command line.

Only whole phrases of the library are replaced, and never within the quotes or brackets that hold a user's names.
"""

import ast
import re
import shlex
from collections.abc import Callable

PHRASES = {
    "the error's .result has the best point": "the output has the best point",
    "Raise max_iterations": "Raise --max-iterations",
    "Raise time_limit": "Raise --time-limit",
    ", or accept a larger tol": ", or accept a larger --tol",
    "the best point as start= to": "the best point as --start to",
    "another start= may": "another --start may",
    "start= adds a start": "--start adds a start",
    "use rbcp.markets.Gaussian(covariance=..., mean=...).sample(n)": "add --model gaussian",
    "Moments serve Volatility, MeanStd, ValueAtRisk, ExpectedShortfall, EVaR and sums": (
        "A covariance serves volatility, mean-std, var, es, evar and sums"
    ),
    "Use ExpectedShortfall, or leave out dof for": "Use --risk es, or leave out --dof for",
    'method="root" looks for': "--method root looks for",
    "method='sgd' takes no": "--method sgd takes no",
    "method='sgd' covers ExpectedShortfall, EVaR, HigherMoment": "--method sgd covers es, evar, higher-moment",
    "Use more steps, or a larger batch_size.": "Use more --steps, or a larger --batch-size.",
    "Use more steps, or other step_sizes.": "Use more --steps, or other --step-sizes.",
    "raise fresh_size.": "raise --fresh-size.",
    "Leave out batch_size, and raise steps.": "Leave out --batch-size, and raise --steps.",
    "step_sizes is for the variant 'printed'.": "--step-sizes is for --variant printed.",
    "raise risk_free, or use": "raise --risk-free, or use",
    "Lower risk_free, a rate": "Lower --risk-free, a rate",
    "A StudentT with a given covariance": "--model student-t with --covariance",
    "too, such as dof=5.": "too, such as --dof 5.",
    "Give dof=, or use a longer history or shrinkage.": "Give --dof, or use a longer history or --shrinkage.",
    "Give capital= instead.": "Give --capital instead.",
    "and depend on block=.": "and depend on --block.",
    "observations= is for Moments. For another size of sample, see scenarios_needed().": (
        "--observations is for --covariance. For another size of sample, see --precision."
    ),
    "horizon= is for a market model.": "--horizon is for --model.",
    "Give Moments a mean= (--mean on the command line).": "Give --mean.",
    "Scenarios(returns=...) (--returns on the command line)": "--returns",
    "se tol=": "se --tol ",
    "proportional=True": "--proportional",
    'normalise="gross"': "--normalise gross",
    "signs='free'": "--signs free",
    "assets in signs=,": "assets in --signs,",
    "weights as signs=;": "weights as --signs;",
    "and signs= to hold": "and --signs to hold",
    "Give start= one.": "Give --start one.",
    "the leverage with MaxGross": "the leverage with --max-gross",
    "use the measure's centred() form": "put centred- before the measure's name",
    "long_only=False lets the": "--short-sales lets the",
    "no part for signs=. Drop long_only=False, and name the short assets in signs=.": (
        "no part for --signs. Drop --short-sales, and name the short assets in --signs."
    ),
}

_QUOTED = r"""(?<!\w)'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
# An option in both spellings, as in: sheet="Prices" (--sheet Prices)
_BOTH = (
    r"""\b[a-z_]+=(?:"[^\n]*?"|'[^\n]*?'|\[[^\n]*?\]|[-\w.]*) \((?P<flag>--[a-z-]+)"""
    r"""(?: on the command line| (?P<value>(?:'[^']*'|"'"|[^\s()'"])+))?\)"""
)
# An argument that opens the complaint about its value.
_SUBJECT = (
    r"^(?P<subject>risk_free|time_limit|tol|dof|max_volatility|max_tracking_error|risk_aversion|periods_per_year)"
    r"(?= is [-+\w.]+,? but | must be a )|(?<=^With )(?P<dof>dof=)(?=[\d.]+ a sample)"
)
_SHORTS = rf"signs=(?P<shorts>\{{(?:(?:{_QUOTED}|\d+): -1(?:, )?)+\}})"
_USERS = rf"{_QUOTED}|\[[^\]\n]*\]"
_ANY = re.compile("|".join([f"(?P<phrase>{'|'.join(map(re.escape, PHRASES))})", _BOTH, _SUBJECT, _SHORTS, _USERS]))


def in_flags(message: str) -> str:
    """
    >>> print(in_flags("Name 'sheet= (--sheet)' with sheet= (--sheet). Give capital= instead."))
    Name 'sheet= (--sheet)' with --sheet. Give --capital instead.
    """

    def reworded(match: re.Match[str]) -> str:
        if match["phrase"]:
            return PHRASES[match["phrase"]]
        if match["flag"]:
            return " ".join(filter(None, [match["flag"], match["value"]]))
        if match["shorts"]:
            return "--signs " + shlex.quote(",".join(f"{name}=-1" for name in ast.literal_eval(match["shorts"])))
        if match["subject"]:
            return "--" + match["subject"].replace("_", "-")
        return "--dof " if match["dof"] else match[0]

    return _ANY.sub(reworded, message)


def redirected(message: str, advice: Callable[[str, str | None], str | None]) -> str:
    """The message, with what ``advice`` gives for a flag and its value in place of each option that it names."""
    return _ANY.sub(lambda match: (match["flag"] and advice(match["flag"], match["value"])) or match[0], message)
