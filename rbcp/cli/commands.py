"""The commands. Each is the module of its name, with its options in ``GROUPS`` and its work in ``run``.

``rbcp run`` has no module: it reads the options of another command from a problem file.
"""

import importlib
from typing import Protocol, cast

from rbcp.cli.options import Group, Options

COMMANDS = {
    "solve": "find the portfolio in which each asset carries its budgeted share of the risk",
    "demo": "simulate a large sample and solve it; needs no file",
    "run": "do what a problem file says",
    "decompose": "show where the risk of a given portfolio sits",
    "compare": "put several portfolios side by side",
    "backtest": "roll strategies through a history of prices",
    "simulate": "write a sample of a market model to disk",
    "verify": "recheck a saved result against its data",
}


class Command(Protocol):
    GROUPS: tuple[Group, ...]

    def run(self, options: Options) -> None: ...


def load(name: str) -> Command:
    return cast(Command, importlib.import_module(f"rbcp.cli.{name}"))
