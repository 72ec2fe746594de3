"""Write a sample of returns to disk, block by block, so that it may be larger than memory.

  rbcp simulate --market factor --assets 100 --scenarios 1e7 --output sample.npy
  rbcp simulate --prices prices.csv --model student-t --horizon 5 --output sample.parquet

The file has the very scenarios that rbcp solve would draw for the same options.
"""

from rbcp.cli import inputs, kinds, models, sources, terminal
from rbcp.cli.options import Group, Option, Options
from rbcp.errors import InputError

_FILE = kinds.destination(".npy", ".parquet", ".zarr", ".csv", ".csv.gz")
_OUTPUT = (
    Option("output", _FILE, "the .npy, .parquet, .zarr, .csv or .csv.gz file to write", "FILE", required=True),
    Option("dtype", kinds.text, "the precision", default="float64", choices=("float64", "float32")),
    terminal.QUIET,
)
GROUPS = (Group("output", _OUTPUT), models.SIMULATION, inputs.MARKET, inputs.READING)


def run(options: Options) -> None:
    from rich.progress import Progress

    from rbcp.cli.samples import write_sample

    model = models.model(options)
    if model is None:
        raise InputError(f"Say which model to fit to the data: --model {', '.join(models.MODELS)}.")
    simulation = model._simulation(models.count(options), models.horizon(options), options.seed or 0)
    console = terminal.errors()
    with Progress(console=console, transient=True, disable=options.quiet or not console.is_terminal) as bar:
        task = bar.add_task("Simulating", total=simulation.shape[0])
        write_sample(simulation, options.output, options.dtype, lambda rows: bar.advance(task, rows))
    if not options.quiet:
        rows, assets = simulation.shape
        terminal.note(f"Wrote {options.output}: {rows:,} returns of {assets:,} assets, {sources.describe(options)}.")
