"""Simulate a large sample of a market with hedges and fat tails, and solve it. It needs no file.

This is short for: rbcp solve --market hedged --assets 25 --scenarios 1000000 --verbose
"""

from rbcp.cli import kinds, mandate, outputs, solve, terminal
from rbcp.cli.options import Group, Option, Options, complete

_SAMPLE = (
    Option("assets", kinds.count, "the size of the market", "N", default=25),
    Option("scenarios", kinds.count, "how many scenarios to draw", "N", default=1_000_000),
    Option("seed", kinds.integer, "the seed of the draws", "N", default=0),
)
GROUPS = (Group("problem", (*_SAMPLE, mandate.MEASURE)), Group("output", (*outputs.OPTIONS, outputs.PLOT_CONVERGENCE)))


def run(options: Options) -> None:
    if not options.quiet:
        terminal.note(f"Simulating {options.scenarios:,} scenarios of {options.assets:,} assets, to find risk parity.")
    solve.run(complete(solve.GROUPS, vars(options) | {"market": "hedged", "verbose": True}))
    if not options.quiet:
        terminal.note("\nFor your own data: rbcp solve --prices FILE, or --returns FILE. See rbcp solve --help.")
