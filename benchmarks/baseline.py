"""Against another checkout

Seconds from array to result at the default gap, each side in a process of its own that has imported no peer. Name the
other checkout with `--baseline PATH`. It is stopped at a time limit, and its ratio is then a lower bound.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Mode, Row, markets

ON_REQUEST = True
_HERE = Path(__file__).resolve().parent
_THREE = ("ExpectedShortfall()", "EVaR()", "PowerDistortion()")
_KINKED = ("0.5 * ExpectedShortfall(0.9) + 0.5 * ExpectedShortfall(0.99)", "ExpectedShortfall().centred()")
_KINKED += ("MeanAbsoluteDeviation()", "Expectile()", "HigherMoment()", "PowerDistortion()", "WangDistortion()")
_PATHS = ("DrawdownAtRisk()", "EntropicDrawdownAtRisk()", "MaxDrawdown()", "AverageDrawdown()", "UlcerIndex()")
# The market, its assets and scenarios, how far each weight may be from equal, and the measures.
CASES = [
    ("factor", 3000, 756, None, _THREE),
    ("factor", 2000, 20_000, None, _THREE),
    ("factor", 1000, 1260, 0.2, _THREE[:1]),
    ("hedged", 2000, 20_000, None, _THREE[:2]),
    ("hedged", 300, 2520, None, _KINKED + _PATHS),
    ("hedged", 500, 20_000, None, _THREE[2:]),
    ("catastrophe", 200, 100_000, None, _THREE[2:]),
    ("stocks", 20, 1000, None, _THREE),
    ("hedged", 50, 1000, None, _THREE),
    ("hedged", 100, 200_000, None, _THREE),
]


def _timed(checkout: Path, request: dict[str, object]) -> list[dict[str, float | str]]:
    script = (_HERE / "harness" / "timed_solves.py").read_text(encoding="utf-8")
    command, environment = [sys.executable, "-c", script, json.dumps(request)], {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, cwd=checkout, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def run(mode: Mode) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for market, assets, count, band, measures in mode.pick(CASES[2:3], CASES, CASES):
            size, file = mode.pick((5, 300), (assets // 4, count // 2), (assets, count)), f"{folder}/returns.npy"
            np.save(file, markets.returns(market, *size))
            request = {"file": file, "band": band, "measures": measures, "limit": mode.limit(5, 2, 12)}
            ours = _timed(_HERE.parent, request)
            theirs = [None] * len(ours) if mode.baseline is None else _timed(mode.baseline, request)
            for measure, own, other in zip(measures, ours, theirs, strict=True):
                problem = f"{market}, {size[0]:,} x {size[1]:,}" + (f", within {band:.0%} of equal" if band else "")
                row: Row = {"problem": problem, "measure": measure, **own}
                if other is not None:
                    row |= {f"baseline {name}": value for name, value in other.items()}
                    row["times faster"] = other["seconds"] / own["seconds"]
                yield row
