"""Where the scenarios come from: a file, a model fitted to one, or a random market; here or on a cluster."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import rbcp
from rbcp.cli import inputs, kinds, models, progress
from rbcp.cli.options import Group, Option, Options, by_name, present, refuse

CLUSTER = Group(
    "cluster (needs the dask extra)",
    (
        Option("scheduler", kinds.text, "use the Dask cluster at this address", "ADDRESS", slot="cluster"),
        Option("workers", kinds.count, "start a cluster of local processes, bound to loopback", "N", slot="cluster"),
    ),
)
DATA_GROUPS = (inputs.MARKET, inputs.READING, models.SIMULATION)
GROUPS = (*DATA_GROUPS, CLUSTER)


class Source(NamedTuple):
    """A market, and a phrase that says where it is from."""

    market: Any
    description: str


@contextmanager
def opened(options: Options) -> Iterator[Source]:
    """The market that the options describe. A cluster that holds it lasts as long as the block."""
    if not on_cluster(options):
        yield Source(_local(options), describe(options))
        return
    from rbcp.data.stores.cluster import connect

    if options.model is None:
        refuse(options, ["covariance"], "is solved on one machine in an instant. Leave out the cluster")
    with connect(options.scheduler, options.workers) as client:
        if client is not None and options.workers:
            client.run(_ignore_ctrl_c)
        yield Source(_distributed(options), describe(options))


def _ignore_ctrl_c() -> None:
    """A terminal sends Ctrl-C to our workers too, and saving the best point still needs their blocks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def on_cluster(options: Options) -> bool:
    return bool(present(options, by_name([CLUSTER])))


def describe(options: Options) -> str:
    if options.market is not None:
        origin = f"the random market {options.market!r}"
    else:
        kind, source = inputs.data_file(options)
        origin = f"{kind} in {inputs.source_name(source)}"
        if options.model is None:
            return origin + (f", over {options.horizon:g} periods" if options.horizon else "")
        origin = f"a {options.model} model of the {origin}"
    periods = f" over {options.horizon:g} periods" if options.horizon else ""
    return f"simulated{periods} from {origin}, seed {options.seed or 0}"


def record(options: Options, folder: Path) -> dict[str, Any] | None:
    """The options that give this data again, as a problem file in ``folder`` would have them."""
    given = present(options, by_name(DATA_GROUPS))
    if any(kinds.STANDARD_INPUT in kinds.files(value) for value in given.values()):
        return None
    return {name: _recorded(value, folder) for name, value in given.items()}


def _recorded(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_recorded(item, folder) for item in value]
    return kinds.written(value, _relative(value, folder)) if isinstance(value, Path) else value


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()


def _local(options: Options) -> Any:
    if (model := models.model(options)) is not None:
        count = models.count(options)
        with progress.stage(f"drawing {count:,} scenarios", options):
            return model.sample(count, models.horizon(options), options.seed or 0)
    with progress.stage("reading the data", options):
        market = inputs.market(options)
    return market.scaled(options.horizon) if isinstance(market, rbcp.Moments) and options.horizon else market


def _distributed(options: Options) -> Any:
    from rbcp.data.stores.cluster import distribute

    if (model := models.model(options)) is not None:
        return rbcp.sample_on_cluster(model, models.count(options), models.horizon(options), options.seed or 0)
    refuse(options, ["dof"], inputs.IDLE_DOF)
    with progress.stage("reading the data", options):
        arguments = inputs.scenario_arguments(options)
    kind = inputs.data_file(options)[0]
    if kind == "prices":
        # Each return needs two rows, so they are worked out before the rows are shared.
        local = rbcp.Scenarios(**arguments)
        return rbcp.Scenarios(returns=distribute(local.to_frame()), probabilities=local.probabilities)
    return rbcp.Scenarios(**arguments | {kind: distribute(arguments[kind])})
