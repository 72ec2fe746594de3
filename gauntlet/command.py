"""Judge a range of seeds, with a line for each failure and a tally; or show one seed."""

import argparse
import multiprocessing
import time
from collections import Counter

from threadpoolctl import threadpool_limits

from gauntlet.generator import generate
from gauntlet.judge import PASSES, judge


def show(seed):
    case = generate(seed)
    verdict, evidence, outcome = judge(case)
    print(
        case, f"budgets {case.b}", f"signs {case.signs}", *case.constraints, outcome, f"{verdict} {evidence}", sep="\n"
    )
    return verdict not in PASSES


def try_seed(seed):
    case = generate(seed)
    verdict, evidence, _ = judge(case)
    return [(verdict, f"{seed} {verdict} {case} | {str(evidence)[:200]}")]


def run(first, count, workers):
    tally, failed, began = Counter(dict.fromkeys(PASSES, 0)), 0, time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(workers, one_thread) as pool:
        for verdicts in pool.imap_unordered(try_seed, range(first, first + count), chunksize=5):
            tally.update(verdict for verdict, _ in verdicts)
            lines = [line for verdict, line in verdicts if verdict not in PASSES]
            failed += bool(lines)
            for line in lines:
                print(line, flush=True)
    counts = ", ".join(f"{number} {name}" for name, number in tally.items())
    print(f"{count} seeds from {first}, {failed} failed: {counts}; {time.perf_counter() - began:.0f} s")
    return failed > 0


def one_thread():
    threadpool_limits(1)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m gauntlet", description=__doc__)
    parser.add_argument("first", type=int, nargs="?", help="the first seed")
    parser.add_argument("count", type=int, nargs="?", help="how many seeds")
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one seed's problems and their outcomes")
    options = parser.parse_args(arguments)
    if options.show is not None:
        return show(options.show)
    if options.count is None:
        parser.error("give FIRST and COUNT, or --show SEED")
    return run(options.first, options.count, options.workers)
