"""Run the benchmarks, or write their results into the docs.

tiny    checks that every topic runs; its figures mean nothing
quick   a few minutes, at reduced sizes (the default)
full    the true sizes, on thinned grids; about a quarter of an hour, without the topics that run only when named
docs    runs nothing: rewrites docs/benchmarks.md and the results' README.md from the full results, or else the quick
"""

import argparse
import sys
from pathlib import Path

from benchmarks.harness import page, topics
from benchmarks.harness.measuring import MODES, Mode

ROOT = Path(__file__).resolve().parents[2]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        usage="%(prog)s [tiny|quick|full|docs] [topic ...] [options]",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("words", nargs="*", metavar="topic", help=f"all by default: {', '.join(topics.names())}")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for one solve by a peer")
    parser.add_argument("--exhaustive", action="store_true", help="whole grids and a limit of 300 s; many hours")
    parser.add_argument("--baseline", type=Path, metavar="DIR", help="another checkout, for the topic baseline")
    results, docs = ROOT / "benchmarks" / "results", ROOT / "docs" / "benchmarks.md"
    parser.add_argument("--results", type=Path, default=results, metavar="DIR", help="default: benchmarks/results")
    parser.add_argument("--page", type=Path, default=docs, metavar="FILE", help="default: docs/benchmarks.md")
    return parser


def main(arguments: list[str]) -> int:
    """The exit code is 1 if a topic broke. A missed target or a failed solve is a row, not an error."""
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    words = options.words
    action = words.pop(0) if words and words[0] in (*MODES, "docs") else "quick"
    if unknown := [word for word in words if word not in topics.names()]:
        parser.error(f"Unknown topic {unknown[0]!r}. The topics are {', '.join(topics.names())}.")
    if options.time_limit is not None and not options.time_limit > 0:
        parser.error("The time limit must be a positive number of seconds.")
    if options.baseline is not None and not (options.baseline / "rbcp" / "__init__.py").exists():
        parser.error(f"{options.baseline} is not a checkout of rbcp: it has no rbcp/__init__.py.")
    names = words or [name for name in topics.names() if action != "full" or not topics.on_request(name)]
    if action == "docs":
        page.rewrite(options.page, options.results, names)
        return 0
    mode = Mode(action, options.exhaustive, options.time_limit, options.baseline and options.baseline.resolve())
    folder, broken = options.results / action, []
    for name in names:
        print(name, file=sys.stderr, flush=True)
        record = topics.run(name, mode, folder)
        broken += [name] if "error" in record else []
        topics.draw(name, folder)
        print(f"## {name} ({record['seconds']:.0f} s)\n\n{page.tables_text(name, folder)}\n", flush=True)
    print(f"Results are in {folder}." + (f" Broken: {', '.join(broken)}." if broken else ""), file=sys.stderr)
    return 1 if broken else 0
