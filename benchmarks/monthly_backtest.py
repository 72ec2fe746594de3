"""A monthly backtest of many assets

ES parity at 0.95 on 500 assets of the `factor` market, with a window of five years, over the 20 years that follow it.
Each weight lies between a half and one and a half times the equal one, and each month's turnover is capped against the
drifted book, so the dates are solved one after another. Where the drift past the bounds alone takes more
than the cap, the trades that it forces come on top. The target is two minutes.
"""

from collections.abc import Iterator
from functools import partial

import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.markets import returns

MOST_SECONDS = 120
CAP = 0.05


def run(mode: Mode) -> Iterator[Row]:
    assets, window, rows = mode.pick((8, 300, 44), (100, 1260, 522), (500, 1260, 5220))
    history = pd.DataFrame(returns("factor", assets, window + rows), pd.bdate_range("2000", periods=window + rows))
    constraints = [rbcp.WeightBounds(0.5 / assets, 1.5 / assets), rbcp.MaxTurnover(None, CAP)]
    seconds, result = best_time(partial(rbcp.backtest, returns=history, window=window, constraints=constraints), 1)
    turnover = result.turnover["risk-budgeting"].iloc[1:]
    met = "yes" if seconds <= MOST_SECONDS and result.failures.empty else "no"
    yield {
        "assets": assets,
        "dates": len(result.gaps),
        "seconds": seconds,
        "failed": len(result.failures),
        "largest gap": result.gaps.max(axis=None),
        "dates at the cap": int(((turnover - CAP).abs() < 1e-6).sum()),
        "dates forced past it": int((turnover > CAP + 1e-6).sum()),
        "largest turnover": turnover.max(),
        "met": mode.pick(None, None, met),
    }
