"""The options that ask for simulated scenarios, and the model that they describe."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import inputs, kinds, progress
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.errors import InputError

if TYPE_CHECKING:
    from rbcp.markets import Model

# Spelt out, as the tables of the library would load NumPy for --help. A test keeps them in step.
MODELS = (
    "gaussian",
    "student-t",
    "historical",
    "block-bootstrap",
    "dcc-garch",
    "dcc-gjr-garch",
    "dcc-gjr-garch-nonnegative",
)
MARKETS = ("paper", "factor", "hedged")
SHRINKAGES = ("ledoit-wolf", "constant-correlation")

_SCENARIOS, _ASSETS = 100_000, 20
_OF_MARKETS = ("assets", "shocks", "centred", "market_seed")
OF_MODELS = {"dof": ("student-t",), "shrinkage": ("gaussian", "student-t"), "block_length": ("block-bootstrap",)}

SIMULATION = Group(
    "simulation",
    (
        Option("model", kinds.text, "fit this model to the data, and use scenarios drawn from it", choices=MODELS),
        Option("shrinkage", kinds.text, "shrink the covariance of a fitted model", choices=SHRINKAGES),
        Option("pairwise", kinds.flag, "gaussian: allow gaps, and fit each pair of assets on the rows that it shares"),
        Option("block_length", kinds.count, "the length of the blocks of block-bootstrap", "ROWS"),
        Option("market", kinds.text, "a random market, in place of a file", choices=MARKETS, slot="data"),
        Option("assets", kinds.count, f"the size of the random market (default: {_ASSETS})", "N"),
        Option("shocks", kinds.text, "its shocks (default: student-t)", choices=("student-t", "gaussian")),
        Option("centred", kinds.flag, "set its mean returns to zero"),
        Option("market_seed", kinds.integer, "the seed of its parameters (default: 0)", "N"),
        Option("scenarios", kinds.count, f"how many scenarios to draw (default: {_SCENARIOS})", "N"),
        Option("horizon", kinds.positive, "the periods that a scenario spans; it also scales a covariance", "PERIODS"),
        Option("seed", kinds.integer, "the seed of all draws (default: 0)", "N"),
    ),
)


def count(options: Options) -> int:
    return options.scenarios or _SCENARIOS


def horizon(options: Options) -> int:
    if options.horizon is not None and not options.horizon.is_integer():
        raise InputError(f"--horizon is {options.horizon:g}, but a model compounds a whole number of periods.")
    return int(options.horizon or 1)


def model(options: Options) -> Model | None:
    """The model to draw from, fitted; None if the data is to be used as it is."""
    if options.market is not None:
        return _random_market(options)
    if not present(options, inputs.DATA):
        raise InputError(f"{inputs.NO_DATA} Or simulate it with --market factor.")
    if options.model != "gaussian" or options.covariance:
        refuse(options, ["pairwise"], "is for --model gaussian, fitted to a history")
    refuse(options, _OF_MARKETS, "describes a random market: it goes with --market. To choose assets, use --columns")
    if options.model is None:
        spans = [] if options.covariance else ["horizon"]
        refuse(options, ["scenarios", "shrinkage", "block_length", *spans], "needs a model to draw from. Add --model")
        return None
    for name, takers in OF_MODELS.items():
        if options.model not in takers:
            refuse(options, [name], f"is for --model {' or '.join(takers)}, not {options.model}")
    return _given(options) if options.covariance else _fitted(options)


def _random_market(options: Options) -> Model:
    from rbcp.markets import benchmark

    of_files = ["model", "pairwise", "mean", "probabilities", "names", *OF_MODELS, *inputs.READING_KEYS]
    refuse(options, of_files, "is for a data file, not for --market")
    shocks, seed = options.shocks or "student-t", options.market_seed or 0
    return benchmark(options.market, options.assets or _ASSETS, shocks, seed, centred=options.centred)


def _given(options: Options) -> Model:
    from rbcp.markets import MODELS

    if options.model not in ("gaussian", "student-t"):
        raise InputError(f"--model {options.model} is fitted to a history. For --covariance use gaussian or student-t.")
    refuse(options, ["shrinkage"], "is estimated from a history, not from --covariance")
    moments = inputs.moments(options)
    law: dict[str, Any] = {"covariance": moments.covariance, "mean": moments.expected_returns, "names": moments.names}
    return MODELS[options.model](**law, **present(options, ["dof"]))


def _fitted(options: Options) -> Model:
    from rbcp.markets import MODELS

    # "--block" is the block of the standard errors.
    arguments = {name.removesuffix("_length"): value for name, value in present(options, OF_MODELS).items()}
    unfitted = MODELS[options.model](**arguments, **present(options, ["pairwise"]))
    with progress.stage(f"fitting the {options.model} model", options):
        return unfitted.fit(
            _with_gaps(options) if options.pairwise else rbcp.Scenarios(**inputs.scenario_arguments(options))
        )


def _with_gaps(options: Options) -> Any:
    """The returns, with NaN where there is none."""
    from rbcp.data.assets import asset_names

    refuse(options, ["mean", "probabilities"], "does not go with --pairwise, which fits a history")
    kind, source = inputs.data_file(options)
    frame = inputs.table(options, source, kind, gaps=options.gaps or "keep")
    if options.names is not None:
        frame = frame.set_axis(asset_names(options.names, frame.shape[1]), axis=1)
    if kind != "prices":
        return frame if kind == "returns" else -frame
    # With their gaps filled, the prices get the checks of any others.
    returns = rbcp.Scenarios(prices=frame.ffill().bfill().fillna(1.0)).to_frame()
    return returns.mask((frame.isna() | frame.shift().isna()).to_numpy()[1:])
