import numpy as np
import pytest

from rbcp.support.linalg import nonnegative_fit


def test_a_nonnegative_fit_survives_singular_normal_equations(monkeypatch):
    def singular(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("scipy.optimize.nnls", singular)
    matrix = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    fitted = nonnegative_fit(matrix, np.array([2.0, -1.0]))
    assert fitted.min() >= 0
    assert matrix @ fitted == pytest.approx([2, 0])
