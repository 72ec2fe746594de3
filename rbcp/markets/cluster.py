"""Scenarios that the workers of a Dask cluster draw for themselves."""

from collections.abc import Iterator

from rbcp.data.period import spanning
from rbcp.data.scenarios import Scenarios
from rbcp.data.stores.cluster import distribute
from rbcp.data.stores.streamed import Source
from rbcp.errors import InputError
from rbcp.markets.model import Model, Seed, Simulation
from rbcp.support.arrays import Array


class _Drawn(Source):
    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.shape, self.parts, self.columns = simulation.shape, simulation.blocks, simulation.names

    def scan(self, part: int) -> Iterator[Array]:
        yield self.simulation.draw(part)


def sample_on_cluster(model: Model, n: int, horizon: int = 1, seed: Seed = 0) -> Scenarios:
    """The very scenarios of ``model.sample(n, horizon, seed)``, drawn block by block by Dask's workers.

    They need no file and never reach this process. The workers keep them if there is room, and otherwise
    draw them again on each pass. Without a ``distributed.Client``, the workers are this process's threads.
    """
    if not isinstance(model, Model):
        raise InputError(f"The model must be one of rbcp.markets, such as StudentT().fit(returns), not {model!r}.")
    simulation = model._simulation(n, horizon, seed)
    return spanning(Scenarios(returns=distribute(_Drawn(simulation))), simulation.period)
