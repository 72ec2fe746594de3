import gc

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries that are loaded by now stay to the end, and the collector would walk them again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def stock_prices():
    """8,313 daily prices of 20 stocks, 1990 to 2022, from skfolio's own data."""
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset()


@pytest.fixture(scope="session")
def stock_returns(stock_prices):
    return stock_prices.pct_change().dropna()
