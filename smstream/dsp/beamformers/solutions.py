"""The fixed solutions that adaptive beamformers aim for, and the paper's blocking matrices.

``steering`` is the unit-norm a(θ₀), and ``covariance`` is R = E[r rᴴ]. Outputs are y = wᴴ r.
"""

import numpy as np

from smstream.array_types import Complexes
from smstream.errors import SettingError
from smstream.settings import Limits
from smstream.text import suggestion

BLOCKING_METHODS = ("svd", "qr", "css")


def blocking_matrix(steering: Complexes, method: str = "svd") -> Complexes:
    """B with B a = 0: (m - 1, m) by "svd" or "qr", or the (m, m) projection I - a aᴴ by "css".

    All three have the same Bᴴ B, so they give the same overall weights from the same start.
    """
    column = steering[:, np.newaxis]
    if method == "svd":
        return np.linalg.svd(column)[0][:, 1:].conj().T
    if method == "qr":
        return np.linalg.qr(column, mode="complete")[0][:, 1:].conj().T
    if method == "css":
        return np.eye(len(steering)) - column @ column.conj().T
    raise SettingError(f"cannot be {method!r}; {suggestion(str(method), BLOCKING_METHODS)}", "method")


def mvdr_weights(covariance: Complexes, steering: Complexes, loading: float = 0.0) -> Complexes:
    """R⁻¹ a / (aᴴ R⁻¹ a), with ``loading`` times the mean channel power added to R's diagonal."""
    Limits(at_least=0).check("loading", loading)
    loaded = covariance + loading * covariance.diagonal().real.mean() * np.eye(len(steering))
    direction = np.linalg.solve(loaded, steering)
    return direction / np.vdot(steering, direction)


def wiener_weights(covariance: Complexes, correlation: Complexes) -> Complexes:
    """R⁻¹ E[r b₀*], which has the least mean squared error. For the paper's users E[r b₀*] = a."""
    return np.linalg.solve(covariance, correlation)


def cm_gsc_weights(
    x: Complexes, steering: Complexes, *, v: float = 1.0, iterations: int = 200, relaxation: float = 0.5
) -> Complexes:
    """The paper's iterative CM-GSC solution, with averages over (n, m) snapshots ``x`` as expectations::

        w ← E[|y|² B r rᴴ Bᴴ]⁻¹ E[(v aᴴ r y* - 1)* y* B r]

    Each iteration goes ``relaxation`` of the way there. That keeps the solution, and reaches it on
    BPSK too, where the full step as printed, 1, overshoots and alternates between two points.
    """
    Limits(above=0, at_most=1).check("relaxation", relaxation)
    blocking = blocking_matrix(steering)
    main, blocked = v * x @ steering.conj(), x @ blocking.T
    auxiliary = np.zeros(len(blocking), complex)
    for _ in range(iterations):
        y = main - blocked @ auxiliary.conj()
        weighted = blocked.T * y.conj()
        solved = np.linalg.solve(weighted @ weighted.conj().T, weighted @ (main * y.conj() - 1).conj())
        auxiliary += relaxation * (solved - auxiliary)
    return v * steering - blocking.conj().T @ auxiliary
