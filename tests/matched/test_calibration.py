import numpy as np
import pytest

from tests.matched.calibration import calibrate

REPLICATES = 150


@pytest.mark.parametrize("uneven", [False, True])
def test_estimates_centre_on_the_truth_and_their_limits_cover_it(uneven):
    figures = calibrate(REPLICATES, 1200, uneven)
    assert (abs(figures["mean"] - figures["truth"]) < 3 * figures["spread"] / np.sqrt(REPLICATES)).all(), figures
    assert (abs(figures["se"] / figures["spread"] - 1) < 3 / np.sqrt(2 * REPLICATES)).all(), figures
    assert (figures["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / REPLICATES)).all(), figures
