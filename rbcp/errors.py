"""The errors and the warning that rbcp raises."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Sequence
from types import FrameType, ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


class Error(Exception):
    """Base class of every error of rbcp."""


class InputError(Error, ValueError):
    """The data or an argument cannot be used. The message names the cause and the way out."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed. The message has the command that installs it."""


class NoSolutionError(Error):
    """No risk budgeting portfolio exists, because the risk of ``portfolio`` is not positive."""

    def __init__(self, message: str, portfolio: pd.Series[float] | None = None) -> None:
        super().__init__(message)
        self.portfolio = portfolio


class InfeasibleError(Error):
    """No portfolio meets the constraints.

    ``conflict`` names constraints that cannot hold together. ``nearest`` is the nearest value
    that the last of them can reach, where there is one.
    """

    def __init__(self, message: str, conflict: Sequence[str] = (), nearest: float | None = None) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.nearest = nearest


class NotConvergedError(Error):
    """The run stopped before the gap closed.

    ``result`` is a ``Result`` with the best point and its gap. It is None if no point that meets the
    constraints had been evaluated.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(NotConvergedError, KeyboardInterrupt):
    """Ctrl-C during a solve: still a ``KeyboardInterrupt``, but with the best point in ``result``."""


class DataWarning(UserWarning):
    """The input is usable, but may not be what was meant or may not support the answer."""


def warn(message: str) -> None:
    """Issue a ``DataWarning`` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rbcp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as exc:
        raise MissingExtraError(
            f"{purpose} needs the package {module.partition('.')[0]!r}, which is not installed. "
            f'In a clone of rbcp, run: pip install ".[{extra}]"'
        ) from exc
