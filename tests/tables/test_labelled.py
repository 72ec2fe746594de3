"""Covariances, numbers by asset, and probabilities."""

import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.tables.saved import RETURNS, assert_same

COVARIANCE = RETURNS.cov()


@pytest.mark.parametrize(
    "text",
    [
        "asset,budget\nNA,0.5\nSPY,0.3\nTotal,0.2\n",
        "NA,0.5\nSPY,0.3\nTotal,0.2\n",
        ",0\nNA,0.5\nSPY,0.3\nTotal,0.2\n",
        ",ticker,share of risk\n0,NA,0.5\n1,SPY,0.3\n2,Total,0.2\n",
        "Policy for 2024\n\nWertpapier;Anteil\n NA ;50%\nSPY;30,0%\nTotal;20%\nSumme;100%\n",
        "budget,asset\n0.5,NA\n0.3,SPY\n0.2,Total\n",
        "NA,SPY,Total\n0.5,0.3,0.2\n",
        ",NA,SPY,Total\nbudget,0.5,0.3,0.2\n",
        "name,ticker,weight,budget\nBank,NA,0.1,0.5\nIndex,SPY,0.1,0.3\nOil,Total,0.8,0.2\n",
    ],
)
def test_budgets(read, text):
    assert read(text, "budgets").to_dict() == {"NA": 0.5, "SPY": 0.3, "Total": 0.2}


@pytest.mark.parametrize("text", ["3\n2\n1\n", "3,2,1\n", "budget\n3\n2\n1\n", ",0\n0,3\n1,2\n2,1\n"])
def test_budgets_by_position(read, text):
    pd.testing.assert_series_equal(read(text, "budgets"), pd.Series([3.0, 2.0, 1.0], name="budgets"))


@pytest.mark.parametrize("header", ["", "code,budget\n"])
def test_budgets_of_tickers_that_are_numbers(read, header):
    assert read(header + "7203,0.6\n0700,0.4\n", "budgets").to_dict() == {"7203": 0.6, "0700": 0.4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,weight\nSPY,about 1\nTLT,1\nGLD,2\n", "'about 1' in column 'weight', line 2"),
        ("Papier,Anteil\nSPY,about 1\nTLT,1\nGLD,2\n", "'about 1' in column 'Anteil', line 2"),
        ("asset,weight\nSPY,1\nTLT,2\nGLD,about 1\n", "'about 1' in column 'weight', line 4"),
        ("asset,weight\nSPY,\nTLT,1\nGLD,2\n", "no finite number for 'SPY'"),
        ("asset,weight\nSPY,1\nTLT,2\nGLD,\n", "no finite number for 'GLD'"),
        ("SPY,n/a\nTLT,1\nGLD,2\n", "no finite number for 'SPY'"),
        ("SPY,1\nSPY,2\n", "more than once"),
        ("SPY,1\n,2\nTLT,1\n", "line 2, has no name"),
        ("asset,a,b\nSPY,1,2\nTLT,3,4\n", "'a', 'b'.*--field"),
        ("SPY,TLT,GLD\n0.1,about 1,0.2\n", "'about 1'"),
        ("SPY,TLT,GLD\nabout 1,0.1,0.2\n", "'about 1'"),
    ],
)
def test_no_asset_is_lost_to_a_faulty_entry(read, text, message):
    with pytest.raises(rbcp.InputError, match=message):
        read(text, "weights")


@pytest.mark.parametrize(
    "text",
    [
        COVARIANCE.to_csv(),
        COVARIANCE.to_csv(index=False),
        COVARIANCE.to_csv(header=False),
        COVARIANCE.to_csv(sep=";", decimal=",", index_label="Asset"),
        COVARIANCE.iloc[[1, 2, 0]].rename(index=str.lower).to_csv(),
        COVARIANCE.where(np.tri(3, dtype=bool)).to_csv(),
        COVARIANCE.where(np.tri(3, dtype=bool).T).to_csv(),
        COVARIANCE.reset_index(drop=True).to_csv(),
    ],
    ids=range(8),
)
def test_covariance(read, text):
    assert_same(read(text, "covariance"), COVARIANCE)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_covariance_without_names(read, header, index):
    text = pd.DataFrame([[4, 1], [1, 9]]).to_csv(header=header, index=index)
    assert read(text, "covariance").to_numpy().tolist() == [[4, 1], [1, 9]]


@pytest.mark.parametrize("name", ["Stock", "Fund", "ID", "Index", "DAY", "T"])
@pytest.mark.parametrize("header", [True, False])
def test_a_first_asset_that_sounds_like_a_heading(read, name, header):
    assert read("asset,budget\n" * header + f"{name},2\nBond,1\n", "budgets").to_dict() == {name: 2, "Bond": 1}
    covariance = read(f",{name},Bond\n" * header + f"{name},4,1\nBond,1,9\n", "covariance")
    assert covariance[name].to_dict() == {name: 4, "Bond": 1}


def test_part_of_a_covariance(read):
    assert_same(read(COVARIANCE.to_csv(), "covariance", columns=["NA", "SPY"]), COVARIANCE.iloc[[1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,1,0\n", "must be square"),
        (",A,B\nA,1,0\nC,0,1\n", "Unknown asset 'C'"),
        (",A,B\nA,1,0\nB,0,\n", "'B' with 'B' is missing"),
    ],
)
def test_faulty_covariance(read, text, message):
    with pytest.raises(rbcp.InputError, match=message):
        read(text, "covariance")


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0.25\n0.25\n",
        "p\n50%\n25%\n25%\n",
        "0,5\n0,25\n0,25\n",
        "0.5,0.25,0.25\n",
        "scenario,probability\n1,0.5\n2,0.25\n3,0.25\nTotal,1\n",
        "date,weight\n2024-01-17,0.5\n2024-01-16,0.25\n2024-01-15,0.25\n",
    ],
)
def test_probabilities_keep_the_order_of_the_file(read, text):
    assert read(text, "probabilities").tolist() == [0.5, 0.25, 0.25]


def test_dated_probabilities_follow_their_rows(read):
    text = "date,A,probability\n2024-01-17,0.1,0.75\n2024-01-16,-0.1,0.25\n"
    returns = read(text, "returns", exclude=["probability"])
    assert returns.attrs["reordered"]
    market = rbcp.Scenarios(returns=returns, probabilities=read(text, "probabilities"))
    assert market.expected_returns == pytest.approx([0.05])
