"""Judge a range of seeds, with a line for each failure and a tally; or show one seed."""

import argparse
import multiprocessing
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from gauntlet.generator import generate
from gauntlet.interrupts import interrupt
from gauntlet.judge import PASSES, TIME_LIMIT, judge
from gauntlet.large import large
from gauntlet.stops import stop
from gauntlet.unequal import unequal
from gauntlet.variations import vary

STOP_EVERY, INTERRUPT_EVERY, UNEQUAL_EVERY, LARGE_EVERY = 5, 20, 5, 100


def problems(seed, vary_every=1):
    first = generate(seed)
    if seed % vary_every:
        return {"first": first}
    cases = {"first": first, "variation": vary(first)}
    for which, every, draw in (("stop", STOP_EVERY, stop), ("interrupt", INTERRUPT_EVERY, interrupt)):
        if not seed % every:
            cases[which] = draw(first, cases["variation"])
    if not seed % UNEQUAL_EVERY:
        cases["unequal"] = unequal(first)
    if not seed % LARGE_EVERY:
        cases["large"] = large(seed)
    return cases


def try_seed(seed, time_limit, vary_every):
    """The verdict on each of a seed's problems, with a line that tells of it."""
    try:
        cases, lines = problems(seed, vary_every), []
    except Exception as error:  # One seed must not end a long run.
        return [("variation", "undrawn", f"{seed} undrawn | {error!r}")]
    for which, case in cases.items():
        verdict, evidence, _ = judge(case, time_limit)
        lines.append((which, verdict, f"{seed} {which} {verdict} {case} | {' '.join(str(evidence).split())[:300]}"))
    return lines


def show(seed, time_limit):
    failed = False
    for which, case in problems(seed).items():
        verdict, evidence, outcome = judge(case, time_limit)
        print(f"{seed} {which}: {case}", f"budgets {case.sharing or case.b}", f"signs {case.signs}", sep="\n")
        print(*case.constraints, outcome, f"{verdict} {evidence}\n", sep="\n")
        failed |= verdict not in PASSES
    return failed


def one_thread():
    """Importing this module has loaded BLAS, which a limit set any earlier would miss."""
    threadpool_limits(1)


def run(first, count, workers, time_limit, vary_every):
    tried = partial(try_seed, time_limit=time_limit, vary_every=vary_every)
    tallies, failed, began = defaultdict(Counter), 0, time.perf_counter()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), one_thread) as pool:
        for lines in pool.map(tried, range(first, first + count), chunksize=5):
            for which, verdict, _ in lines:
                tallies[which][verdict] += 1
            if failures := [line for _, verdict, line in lines if verdict not in PASSES]:
                failed += 1
                print(*failures, sep="\n", flush=True)
    for which, tally in tallies.items():
        print(f"{which}:", ", ".join(f"{number} {verdict}" for verdict, number in tally.most_common()))
    print(f"{count} seeds from {first}, {failed} failed; {time.perf_counter() - began:.0f} s")
    return failed > 0


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m gauntlet", description=__doc__)
    parser.add_argument("first", type=int, nargs="?", help="the first seed")
    parser.add_argument("count", type=int, nargs="?", help="how many seeds")
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="the seconds that a solve may take")
    parser.add_argument("--vary-every", type=int, default=1, metavar="N", help="vary only the multiples of N")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one seed's problems and their outcomes")
    options = parser.parse_args(arguments)
    if min(options.first or 0, options.count or 0, options.show or 0) < 0:
        parser.error("seeds and their count cannot be negative")
    if min(options.workers, options.vary_every) < 1 or not options.time_limit > 0:
        parser.error("--workers, --vary-every and --time-limit must be positive")
    if options.show is not None:
        with threadpool_limits(1):
            return int(show(options.show, options.time_limit))
    if options.count is None:
        parser.error("give FIRST and COUNT, or --show SEED")
    return int(run(options.first, options.count, options.workers, options.time_limit, options.vary_every))
