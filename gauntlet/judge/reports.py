"""What is made of a result afterwards: its saved form, its value-at-risk and tail, a levered book and the trades."""

import numpy as np

from gauntlet import calls
from gauntlet.judge.failure import require
from gauntlet.region import VOLATILITY


def check_saved(case, result):
    loaded, verification = calls.save_and_verify(case, result)
    for name in ("weights", "marginal", "budgets", "risk", "gap", "lower_bound", "upper_bound"):
        same = np.allclose(getattr(loaded, name), getattr(result, name), rtol=1e-14, atol=0, equal_nan=True)
        require(same, "wrong-saved", f"{name} changed")
    require(verification, "wrong-saved", verification)


def check_tail(case, result):
    w = result.weights.to_numpy()
    losses, noise = case.x @ w, 1e-9 * abs(result.risk) + case.rounding(w)
    if case.measure[0] == "ExpectedShortfall":
        t = result.value_at_risk
        attained = t + case.p @ np.maximum(losses - t, 0) / (1 - case.measure[1])
        require(abs(attained - result.risk) <= 10 * noise, "wrong-tail", f"the value-at-risk {t!r} is no minimiser")
    listed = result.tail(3)["loss"].to_numpy()
    miss = np.abs(losses[:, None] - listed).min(axis=0) - 1e-12 * np.abs(listed)
    require(miss.max() <= noise, "wrong-tail", f"no scenario has the losses {listed}")


def check_book(case, result):
    w = result.weights.to_numpy()
    if not case.risk(w, VOLATILITY) > 1e8 * case.rounding(w, VOLATILITY):
        return  # A volatility that is mostly rounding sets no leverage.
    asked, held = {"capital": 1e6, "volatility": 0.1, "periods_per_year": 252}, np.full(case.d, 1e6 / case.d)
    book = result.exposures(**asked).to_numpy()
    parallel = np.allclose(book / np.abs(book).sum(), w / np.abs(w).sum(), rtol=1e-12, atol=0)
    yearly = case.risk(book, VOLATILITY) * np.sqrt(252)
    require(parallel and abs(yearly / 1e5 - 1) <= 1e-7, "wrong-book", f"a yearly volatility of {yearly!r}")
    trades = result.trades(held, **asked)["trade"].to_numpy()[: case.d]
    dust = 1e-7 * min(np.abs(book).sum(), 1e8)  # No order is placed for less.
    require(np.allclose(held + trades, book, rtol=1e-9, atol=dust + 1e-9), "wrong-book", "the trades do not lead to it")
