import pytest

import rbcp
from tests.cli.running import scratch_scenarios


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """Work in a scratch copy of scenarios/."""
    scratch_scenarios(tmp_path, monkeypatch)
    return tmp_path


@pytest.fixture
def returns(samples):
    """The returns of the sample prices, read without rbcp."""
    import pandas as pd

    return pd.read_csv("simulated-prices.csv", index_col=0, parse_dates=True).pct_change().dropna()


@pytest.fixture
def market(returns):
    return rbcp.Scenarios(returns=returns)
