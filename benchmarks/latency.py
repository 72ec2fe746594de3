"""Small problems, wide problems and start-up

ES at 0.95 with default settings, from array to result. The warm start is the result for the same window one row
earlier, and its time is a mean over a run of windows. The commands include starting Python and all imports.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import pandas as pd

from benchmarks.harness import Mode, Row, best_time, contest, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.targets import verdict


def _rolling(first: Task, tasks: list[Task], repeats: int) -> tuple[float, float, list[str]]:
    """The mean seconds without and with a start. They take turns, so that a drift of the machine hits both alike."""
    result, cold, warm, statuses = contest.solve(first), 0.0, 0.0, []
    for task in tasks:
        without, started = partial(contest.solve, task), partial(contest.solve, task, start=result)
        turns = [(best_time(without, 1)[0], *best_time(started, 1)) for _ in range(repeats)]
        cold, warm, result = cold + min(turn[0] for turn in turns), warm + min(turn[1] for turn in turns), turns[0][2]
        statuses.append(str(result.status))
    return cold / len(tasks), warm / len(tasks), statuses


def run(mode: Mode) -> Iterator[Row]:
    contest.rehearse()
    repeats, steps = mode.pick(1, 10, 50), mode.pick(2, 10, 20)
    for market, assets, count in [("stocks", 11, 1000), ("factor", 11, 1000), ("hedged", 11, 1000)]:
        seconds, result = best_time(partial(contest.solve, Task(markets.returns(market, assets, count))), repeats)
        yield {"case": f"{market}, {assets} x {count:,}", "seconds": seconds} | verdict(seconds, 0.005, result.status)

    for market, assets, count in [("stocks", 11, 1000), ("hedged", mode.pick(5, 100, 100), 5000)]:
        returns = markets.returns(market, assets, count + steps)
        first, *tasks = (Task(returns[step : step + count]) for step in range(steps + 1))
        cold, warm, statuses = _rolling(first, tasks, mode.pick(1, 3, 5))
        row = {"case": f"{market}, {assets} x {count:,}, with start=", "seconds": warm}
        yield row | verdict(warm, cold, *statuses)

    assets, count = mode.pick((10, 500), (500, 12_500), (2000, 50_000))
    task = Task(markets.returns("factor", assets, count))
    seconds, result = best_time(partial(contest.solve, task, time_limit=120), repeats=1)
    yield {"case": f"factor, {assets:,} x {count:,}", "seconds": seconds} | verdict(seconds, 60, result.status)

    # What the installed script does.
    command = [sys.executable, "-c", "import sys; from rbcp.cli import main; sys.exit(main())", "--help"]
    seconds, _ = best_time(partial(subprocess.run, command, check=True, capture_output=True), mode.pick(1, 5, 5))
    yield {"case": "rbcp --help", "seconds": seconds} | verdict(seconds, 0.3)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(markets.returns("factor", 11, 1000)).add_prefix("asset").to_csv(f"{folder}/r.csv", index=False)
        command[-1:] = ["solve", "--returns", f"{folder}/r.csv"]
        seconds, _ = best_time(partial(subprocess.run, command, check=True, capture_output=True), mode.pick(1, 3, 3), 5)
    yield {"case": "rbcp solve, on a file of 11 x 1,000", "seconds": seconds} | verdict(seconds, 1.0)


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["case", "seconds"]]
