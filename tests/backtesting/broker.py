"""A broker's books, written from the manual: units and a cash balance, one day and one asset at a time."""

import math

import pandas as pd


def broker(prices, targets, *, costs, rates, spread, lag, longest_halt, year):
    """Wealth, turnover and the value held in each asset, by date. ``rates`` is a Series of yearly ones."""
    dates, assets = list(prices.index), list(prices.columns)
    orders = {dates.index(date) + lag: row.to_dict() for date, row in targets.dropna().iterrows()}
    start = dates.index(targets.index[0]) + lag
    price, missing = {}, dict.fromkeys(assets, math.inf)
    book, model, waiting = {"cash": 1.0}, {"cash": 1.0}, set()
    wealth, turnover, positions = {}, {}, {}

    def worth(account):
        return account["cash"] + sum(account[asset] * price[asset] for asset in account if asset != "cash")

    def bought(weights, capital):
        units = {asset: weight * capital / price[asset] for asset, weight in weights.items() if weight}
        return units | {"cash": capital * (1 - sum(weights.values()))}

    def fractions(account, capital):
        return {asset: account[asset] * price[asset] / capital if asset in account else 0.0 for asset in assets}

    def around(aim, held, shut):
        free = sum(abs(aim[asset]) for asset in assets if asset not in shut)
        room = sum(map(abs, aim.values())) - sum(abs(held[asset]) for asset in shut)
        shrink = 1.0 if room >= free else max(room, 0) / free if free else 0.0
        return {asset: held[asset] if asset in shut else shrink * aim[asset] for asset in assets}

    for day, (date, quotes) in enumerate(zip(dates, prices.to_dict("records"), strict=True)):
        for asset, quote in quotes.items():
            missing[asset] = missing[asset] + 1 if math.isnan(quote) else 0
            if not missing[asset]:
                price[asset] = quote
        if day < start:
            continue
        gone = {asset for asset in assets if missing[asset] > longest_halt or price[asset] == 0}
        shut = {asset for asset in assets if missing[asset]} - gone
        for account in (book, model):
            if day > start:
                rate = rates.asof(dates[day - 1]) + (spread if account["cash"] < 0 else 0)
                account["cash"] *= (1 + rate) ** (1 / year)
            account["cash"] += sum(account.pop(asset) * price[asset] for asset in gone if asset in account)
        wealth[date] = capital = worth(book)
        aim = None
        if day in orders:
            aim = {asset: 0.0 if asset in gone else weight for asset, weight in orders[day].items()}
        elif waiting - shut and day < len(dates) - 1:
            aim = fractions(model, worth(model))
        if aim is not None:
            held = fractions(book, capital)
            trades = {asset: abs(weight - held[asset]) for asset, weight in around(aim, held, shut).items()}
            turnover[date] = sum(trades.values())
            capital -= capital * sum(costs[asset] * trade for asset, trade in trades.items())
            before, book = book, bought(around(aim, fractions(book, capital), shut), capital)
            assert all(math.isclose(book.get(asset, 0), before.get(asset, 0)) for asset in shut)
            model, waiting = bought(aim, 1.0), {asset for asset in shut if aim[asset] != held[asset]}
        positions[date] = fractions(book, capital)
    return pd.Series(wealth), pd.Series(turnover), pd.DataFrame(positions).T
