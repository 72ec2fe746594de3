import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbcp
from rbcp.data.stores.local import split
from rbcp.saved.digest import digest

GENERATOR = np.random.default_rng(0)
RETURNS = GENERATOR.normal(size=(5000, 7)).astype(np.float32).astype(np.float64)
RETURNS[3, 3] = 0.0
CHANCES = GENERATOR.dirichlet(np.ones(5000))


def of(**arguments):
    return digest(rbcp.Scenarios(**arguments))


def test_storage_does_not_matter():
    columns = pd.DataFrame({name: column.copy() for name, column in zip("abcdefg", RETURNS.T, strict=True)})
    forms = (RETURNS, np.asfortranarray(RETURNS), RETURNS.astype(np.float32), RETURNS.astype(">f8"), columns)
    assert {of(returns=form) for form in forms} == {of(losses=-RETURNS), of(losses=0.0 - RETURNS)}
    assert len({of(returns=form) for form in forms}) == 1


@given(st.integers(50, 5000))
def test_blocks_do_not_matter(rows):
    market = rbcp.Scenarios(returns=RETURNS, probabilities=CHANCES)
    market._matrix.store.blocks = split(len(RETURNS), rows)
    assert digest(market) == of(returns=RETURNS, probabilities=CHANCES)


@pytest.mark.parametrize("entry", [0, 2047, 2048, 17_000, 34_999])
def test_the_last_bit_of_any_entry_matters(entry):
    changed = RETURNS.copy()
    changed.flat[entry] = np.nextafter(changed.flat[entry], 9)
    assert of(returns=changed) != of(returns=RETURNS)


def test_order_shape_sign_and_probabilities_matter():
    runs = RETURNS.ravel()[: 4 * 2048].reshape(4, 2048)
    digests = [
        of(returns=RETURNS),
        of(losses=RETURNS),
        of(returns=RETURNS[::-1]),
        of(returns=RETURNS.reshape(7000, 5)),
        of(returns=RETURNS, probabilities=CHANCES),
        of(returns=RETURNS, probabilities=CHANCES[::-1]),
        of(returns=runs.reshape(-1, 2)),
        of(returns=runs[::-1].reshape(-1, 2)),
        digest(rbcp.Moments(covariance=np.eye(2))),
        digest(rbcp.Moments(covariance=np.eye(2), mean=[0, 1])),
        digest(rbcp.Moments(covariance=np.eye(2), dof=5)),
    ]
    assert len(set(digests)) == len(digests)
