"""The compiled sums of separation give what NumPy gives."""

import numpy as np
import pytest

from smstream.dsp.compiled import moments
from smstream.dsp.compiled.moments import SHARP_KNEE, SOFT_KNEE
from smstream.dsp.separation.window import as_complex
from tests.support.captures import gaussian

SQUARES = np.array([0, 0.5j, 0.3 - 0.2j])


@pytest.fixture(params=[1, 255, 512, 1301])
def planes(request):
    """Of three signals, with lengths on both sides of the loops' blocks."""
    return np.random.default_rng(0).standard_normal((2, 3, request.param))


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


def test_split(planes):
    x, powers = np.ascontiguousarray(as_complex(planes).T, np.complex64), np.ones(planes.shape[2])
    assert_same(as_complex(moments.split(x, powers)), x.T)
    assert_same(powers, 1 + np.sum(np.abs(x.astype(complex)) ** 2, axis=1))


def test_second_moments(planes):
    z, other = as_complex(planes), planes[:, :2] ** 2
    assert_same(moments.correlate(planes, planes, True), z @ z.T.conj() / z.shape[1])
    assert_same(moments.correlate(planes, other, False), z @ as_complex(other).T.conj() / z.shape[1])
    assert_same(moments.mean_squares(planes), np.mean(z**2, axis=1))


def test_combinations_and_products(planes):
    z, weights = as_complex(planes), gaussian(np.random.default_rng(1), 3, 2).astype(complex)
    assert_same(as_complex(moments.combine(planes, weights)), weights.T.conj() @ z)
    rows, columns = np.tril_indices(3)
    assert_same(as_complex(moments.pair_products(planes)), z[rows] * z[columns])


def test_score_moments(planes):
    y = as_complex(planes)
    u, q = np.abs(y) ** 2, (SQUARES[:, None].conj() * y**2).real
    a, b = 1 / (u + SOFT_KNEE), 1 / (u + SHARP_KNEE)
    terms = [u, u**2, u**3, a * a, u * a, u * u * a, b * b, u * b, u * u * b]
    terms += [u * a * a, u * a * b, u * b * b, q, q * u, q * a, q * b]
    means = moments.score_moments(planes, SQUARES)
    assert_same(means[:, :16], np.mean(terms, axis=2).T)
    assert_same(means[:, 16], np.abs(np.sum(y[:, 1:] * y[:, :-1].conj(), axis=1)) / y.shape[1])


def test_score_gradients(planes):
    y, fits = as_complex(planes), np.random.default_rng(1).standard_normal((3, 5))
    u, c = np.abs(y) ** 2, fits.T[:, :, None]
    a, b = 1 / (u + SOFT_KNEE), 1 / (u + SHARP_KNEE)
    gain = c[0] + c[1] * u + c[2] * a + c[3] * b
    score, slope = (
        gain * y + c[4] * SQUARES[:, None] * y.conj(),
        gain + u * (c[1] - c[2] * a**2 - c[3] * b**2),
    )
    gradient, curvature = np.zeros((3, 3), complex), np.zeros((3, 3))
    moments.add_score_gradients(planes, fits, SQUARES, gradient, curvature)
    assert_same(gradient, score @ y.T.conj() / y.shape[1])
    assert_same(curvature, slope @ u.T / y.shape[1])
