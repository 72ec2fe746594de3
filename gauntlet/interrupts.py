"""The fourth problem of a seed: any of its calls, with Ctrl-C at some point within."""

import contextlib
import inspect
import sys
from dataclasses import replace

import numpy as np

# Counting is slow, so a long call is interrupted within its first so many functions.
MOST_CALLS = 100_000


def interrupt(first, varied):
    rng = np.random.default_rng([first.seed, 3])
    exact = varied.options.get("method") not in ("sgd", "root")
    return replace(varied if exact and rng.random() < 0.7 else first, ctrl_c=rng.random(), saved=False)


class CtrlC:
    """Raises ``KeyboardInterrupt`` as rbcp's function call of this number begins. A timer could not repeat that."""

    def __init__(self, number):
        self.number, self.calls = number, 0

    @property
    def pressed(self):
        return self.calls > self.number

    def __call__(self, frame, event, _):
        ours = event == "call" and frame.f_globals.get("__name__", "").startswith("rbcp.")
        # A generator is resumed to clean up, where no program can guard against Ctrl-C.
        if ours and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            self.calls += 1
            if self.pressed:
                raise KeyboardInterrupt  # This also ends the counting.

    def during(self, function):
        """What the function returned or raised."""
        sys.setprofile(self)
        try:
            return function()
        except (Exception, KeyboardInterrupt) as error:
            if not (isinstance(error, Exception) or self.pressed):
                raise
            return error
        finally:
            sys.setprofile(None)


def interrupted(function, part):
    """The outcome of Ctrl-C after this part of the function's calls, or None if it ended sooner this time."""
    with contextlib.suppress(Exception):
        function()  # An import must not be cut short, as it would spoil later seeds.
    (count := CtrlC(MOST_CALLS)).during(function)
    outcome = (ctrl_c := CtrlC(int(part * count.calls))).during(function)
    return outcome if ctrl_c.pressed else None
