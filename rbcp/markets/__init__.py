"""Market models: ``fit`` one to returns, then ``sample`` scenarios from it."""

from collections.abc import Callable
from functools import partial

from rbcp.markets.bootstrap import BlockBootstrap, Historical
from rbcp.markets.dcc import DccGarch
from rbcp.markets.elliptical import Gaussian, StudentT
from rbcp.markets.model import FitError, Model
from rbcp.markets.synthetic import benchmark

# The names that the command line and problem files use.
MODELS: dict[str, Callable[..., Model]] = {
    "gaussian": Gaussian,
    "student-t": StudentT,
    "historical": Historical,
    "block-bootstrap": BlockBootstrap,
    "dcc-garch": DccGarch,
    "dcc-gjr-garch": partial(DccGarch, margins="gjr"),
    "dcc-gjr-garch-nonnegative": partial(DccGarch, margins="gjr-nonnegative"),
}

__all__ = ["BlockBootstrap", "DccGarch", "FitError", "Gaussian", "Historical", "Model", "StudentT", "benchmark"]
