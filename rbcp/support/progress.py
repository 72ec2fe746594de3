"""The record of a run: its iterations, and why it stopped."""

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """Why a run stopped. Each member equals its text, so ``result.status == "converged"`` works."""

    CONVERGED = "converged"
    ESTIMATE = "estimate"
    ROOT = "root"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"


class Iteration(NamedTuple):
    """The best bounds after an iteration, the cuts in the master, and the seconds since the call."""

    iteration: int
    lower_bound: float
    upper_bound: float
    gap: float
    cuts: int
    seconds: float
