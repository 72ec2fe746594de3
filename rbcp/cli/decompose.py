"""Show where the risk of a given portfolio sits.

  rbcp decompose --prices prices.csv --weights SPY=0.6,TLT=0.4
  rbcp decompose --returns returns.csv --weights holdings.xlsx --risk evar:0.99 --report today.html

The weights are used as given, so amounts of money give a risk in money. An asset left out is not held.
"""

import rbcp
from rbcp.cli import book, inputs, kinds, mandate, models, outputs, sources
from rbcp.cli.options import Group, Option, Options

_WEIGHTS = Option("weights", kinds.by_asset, "the portfolio: SPY=0.6,TLT=0.4, or a file", "BY-ASSET", required=True)
GROUPS = (
    inputs.MARKET,
    Group("portfolio", (_WEIGHTS, mandate.MEASURE, mandate.GROUPS, mandate.LOADINGS, book.FACTOR_RETURNS)),
    Group("output", (*outputs.OPTIONS, *outputs.SPLITS)),
    book.STRESSES,
    inputs.READING,
    models.SIMULATION,
    sources.CLUSTER,
)


def run(options: Options) -> None:
    outputs.check(options)
    weights = inputs.by_asset(options.weights, "weights", options)
    with book.opened(options) as source:
        weights = inputs.of_kept_assets(weights, "weights", options)
        decomposition = rbcp.decompose(source.market, weights, mandate.measure(options))
        findings = outputs.Findings(decomposition, {"Data": source.description})
        book.add_splits(findings, options, book.loadings(options, source.market))
        outputs.publish(findings, options)
