"""The kernels that HPIPM's library resolves, ours or BLASFEO's, against NumPy."""

import ctypes

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.mpc.backends import hpipm

SIZES, OFFSETS = st.integers(1, 14), st.integers(0, 3)
BETAS = st.sampled_from([0.0, 1.0, -0.7])
ALPHA, STRIDE = 1.3, 8


@pytest.fixture(scope="module")
def call():
    library = hpipm._load()

    def convert(value):
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return ctypes.byref(ctypes.c_double(value)) if isinstance(value, float) else value

    return lambda name, *arguments: library[f"kernel_{name}_lib4"](*map(convert, arguments))


def random(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def panels(matrix, offset=0, stride=None):
    """BLASFEO's layout, with NaN in all the padding."""
    rows, columns = matrix.shape
    padded = np.full((-(-(rows + offset) // 4) * 4, stride or columns), np.nan)
    padded[offset : offset + rows, :columns] = matrix
    return padded.reshape(-1, 4, padded.shape[1]).transpose(0, 2, 1).flatten()


def unread_unless(beta, values):
    return values if beta else np.full_like(values, np.nan)


@given(size=SIZES, offset=OFFSETS, beta=BETAS)
def test_matrix_products(call, size, offset, beta):
    a, b, c = random(4, size), random(size, 4) + 1, random(4, 4) - 1
    expected, given_c = panels(ALPHA * a @ b + beta * c), panels(c)
    first, second = np.zeros(16), given_c.copy()
    call("dgemm_nt_4x4", size, ALPHA, panels(a), panels(b.T), beta, given_c, first)
    stored_b = panels(b, offset, STRIDE)
    call("dgemm_nn_4x4", size, ALPHA, panels(a), offset, stored_b, STRIDE, beta, second, second)
    np.testing.assert_allclose([first, second], [expected, expected], atol=1e-13)


@given(size=SIZES, offset=OFFSETS, beta=BETAS)
def test_products_with_a_vector(call, size, offset, beta):
    a, x, y = random(4, size), np.append(random(size), [np.nan] * 4), random(4) + 1
    expected, given_y = ALPHA * a @ x[:size] + beta * y, unread_unless(beta, y)
    first, second = np.zeros(4), np.zeros(4)
    call("dgemv_n_4", size, ALPHA, panels(a), x, beta, given_y, first)
    stored = panels(a.T, offset, STRIDE)[offset:]
    call("dgemv_t_4", size, ALPHA, offset, stored, STRIDE, x, beta, given_y, second)
    np.testing.assert_allclose([first, second], [expected, expected], atol=1e-13)


@given(size=SIZES, columns=st.integers(1, 4), beta=BETAS)
def test_both_products_at_once_write_nothing_beyond_their_results(call, size, columns, beta):
    a, x_n, x_t, y_t = random(size, 4), random(4) + 1, random(size) + 2, random(4) + 3
    z_n, z_t = np.ones(size + 4), np.ones(4)
    expected_n, expected_t = z_n.copy(), z_t.copy()
    expected_n[:size] += ALPHA * a[:, :columns] @ x_n[:columns]
    expected_t[:columns] = (-2.0 * a.T @ x_t + beta * y_t)[:columns]
    inputs = (panels(a, stride=STRIDE), STRIDE, x_n, x_t, beta, unread_unless(beta, y_t))
    call("dgemv_nt_4_vs", size, ALPHA, -2.0, *inputs, z_n, z_t, columns)
    np.testing.assert_allclose([*z_n, *z_t], [*expected_n, *expected_t], atol=1e-13)
