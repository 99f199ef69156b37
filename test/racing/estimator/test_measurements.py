"""The filter's own small inverse, against LAPACK."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros.racing.estimator.measurements import _inverse


@pytest.mark.parametrize("seed", range(5))
def test_the_inverse_is_lapacks_for_any_scale_of_each_axis(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(3, 3)) * 10 ** random.uniform(-5, 1, (3, 1))
    assert _inverse(root @ root.T) == pytest.approx(np.linalg.inv(root @ root.T), rel=1e-8)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("variance", [0.0, -1.0, np.nan])
def test_what_is_no_covariance_has_no_inverse(axis, variance):
    matrix = np.eye(3)
    matrix[axis, axis] = variance
    assert _inverse(matrix) is None
