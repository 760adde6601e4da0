"""`estimate` on a channel that was measured in a real room."""

import runpy

import numpy as np
import pytest


@pytest.mark.parametrize("points", [64, 192])
def test_estimate_keeps_more_of_the_gain_than_kernel_regression(shared, points):
    shares = runpy.run_path(str(shared / "tools" / "check_measured.py"))["shares"]
    with np.load(shared / "measured" / "techtile-920mhz.npz") as scan:
        ours, regression = shares(
            scan["positions"], scan["response"].astype(complex), float(scan["frequency"]), points
        )
    print(f"{points} points: estimate keeps {ours:.1%}, kernel regression {regression:.1%}")
    assert ours > regression
