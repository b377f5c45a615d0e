import numpy as np
import pytest

from velib.models.newton import INFINITE, Derivatives, maximise


def test_ratios_that_overflow_on_the_way_to_infinity():
    """The first coefficient's likelihood rises for ever, so slowly that its exponential overflows first."""

    def objective(point):
        tail, broken = np.exp(-point[0] / 60), 0 * np.exp(point[0])
        loglik = -tail - (point[1] - 2) ** 2 / 2 + broken
        return Derivatives(loglik, np.array([tail / 60, 2 - point[1]]), np.diag([tail / 3600, 1]))

    fit = maximise(objective, 2)
    assert fit.coefficient(0).problem == INFINITE
    assert fit.coefficient(1)[:2] == pytest.approx((2, 1))
