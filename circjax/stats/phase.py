"""Of the NNTS coefficient vectors that give one density, the minimum-phase one."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray


def minimum_phase(coefficients: ArrayLike) -> NDArray[np.complex128]:
    """Mirror the roots to outside the unit circle. Coefficients are on the last axis."""
    c = np.asarray(coefficients, complex)
    order = c.shape[-1] - 1
    # The companion matrix's eigenvalues are the inverse roots, which stay finite as c_M vanishes.
    first = np.where(c[..., :1] == 0, 1e-12 * np.abs(c).max(), c[..., :1])
    companion = np.zeros((*c.shape[:-1], order, order), complex) + np.eye(order, k=-1)
    companion[..., 0, :] = -c[..., 1:] / first
    inverses = np.linalg.eigvals(companion)
    inverses /= np.maximum(np.abs(inverses), 1) ** 2
    result = np.zeros_like(c) + np.eye(1, order + 1)[0]
    for k in range(order):
        result = result - inverses[..., k, None] * np.roll(result, 1, axis=-1)
    return result / np.linalg.norm(result, axis=-1, keepdims=True) / math.sqrt(2 * math.pi)
