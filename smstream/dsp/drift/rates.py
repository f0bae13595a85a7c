"""How fast each channel turns, from one window.

Turning channels smear every emitter over more directions than it has. The most likely rates are those that
undo the smear: they give the window's covariance its least determinant. Logarithms of that determinant
are the unit here. A smear of 0.1 is about a tenth of the noise power, in one direction.
"""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Reals, Samples
from smstream.dsp.separation.window import usable_among

BLOCKS = 32
"""A window's length is a multiple of this."""

_MOST_STEPS = 8
_SIGNIFICANT = 32  # a smear times its snapshots. Chance gives a half for each antenna
_RIDGE = 1e-12
_PURE = 40.0  # times what changes of amplitude explain. Chance, fading and echoes change both alike
_BRISK, _IMPOSSIBLE = 90, 360  # degrees in a second
_MISPLACED = 0.01  # share of a moving emitter's smear that errors of the antennas' positions may leave


class Turning(NamedTuple):
    rates: Reals
    """(m,) radians in a snapshot. Their mean is zero, as what all channels share is a carrier offset."""
    curvature: Reals
    """(m, m) rates that are wrong by e leave a smear of eᵀ curvature e."""
    is_significant: bool
    """Whether they undo more of a smear than chance would."""
    fading: float
    """What changes of the channels' amplitudes would undo besides."""
    is_steady: bool
    """Whether each half of the window shows it. A scene that changed at one moment does not."""

    def smear_of(self, rates: Reals) -> float:
        """What an error of this much in the rates would leave in this window."""
        return float(rates @ self.curvature @ rates)


def turning_in(window: Samples) -> Turning | None:
    """None if the window has nothing to measure."""
    if (blocks := _block_covariances(window)) is None:
        return None
    count, m = window.shape
    size, least = count // BLOCKS, (_SIGNIFICANT + 2 * m) / count
    times = np.arange(BLOCKS) - np.average(np.arange(BLOCKS), weights=np.einsum("bkk->b", blocks).real)
    slopes, curvature = _gradient(blocks, times)
    if (step := np.linalg.solve(curvature.real, slopes.imag)) @ slopes.imag < least / 2:
        return Turning(_centred(step) / size, curvature.real * size**2, False, 0.0, True)

    rates = _likeliest(blocks, times, least / 1000)
    turned = _turned(blocks, times, rates)
    slopes, curvature = _gradient(turned, times)
    swelling = abs(slopes.sum()) ** 2 / curvature.sum().real  # which changes all amplitudes alike
    fading = float(np.vdot(slopes, np.linalg.solve(curvature, slopes)).real - swelling)
    halves = zip(np.split(turned, 2), np.split(blocks, 2), strict=True)
    is_steady = all(_spread(after) < _spread(before) for after, before in halves)
    independent = min(_independent_snapshots(turned, times, rates, curvature.real), count)
    is_significant = (_spread(blocks) - _spread(turned)) * independent > least * count
    return Turning(_centred(rates) / size, curvature.real * size**2, is_significant, fading, is_steady)


def is_drift(rates: Reals, turning: Turning, positions: Reals, rate_hz: float) -> bool:
    """Whether no moving emitter could explain ``rates``, as far as the window of ``turning`` can tell.

    A plane wave that moves turns the channels in proportion to their ``positions``, and only so fast.
    """
    places = positions - positions.mean(0)
    gram = places.T @ turning.curvature
    speeds, _, rank, _ = np.linalg.lstsq(gram @ places, gram @ rates, rcond=1e-9)
    # On two antennas, any rates are in proportion.
    fastest = _BRISK if rank == len(rates) - 1 else _IMPOSSIBLE
    is_too_fast = np.linalg.norm(speeds) / (2 * np.pi) * rate_hz > np.radians(fastest)
    unexplained = rates if is_too_fast else rates - places @ speeds
    whole, rest = turning.smear_of(rates), turning.smear_of(unexplained)
    return rest > max(_PURE * turning.fading, _MISPLACED * whole)


def _block_covariances(window: Samples) -> Complexes | None:
    """(BLOCKS, m, m) with a mean trace of 1."""
    snapshots = window.astype(complex)
    parts = snapshots.view(float)
    if (usable := usable_among(window, np.einsum("nk,nk->n", parts, parts))) is not None:
        if 2 * usable.sum() < len(window):
            return None
        snapshots[~usable] = 0
    blocks = snapshots.reshape(BLOCKS, -1, window.shape[1])
    covariances = blocks.transpose(0, 2, 1) @ blocks.conj()
    return covariances / covariances.mean(0).trace().real + _RIDGE * np.eye(window.shape[1])


def _likeliest(covariances: Complexes, times: Reals, tolerance: float) -> Reals:
    """Radians in a block, by Newton's method. From rates of zero, that could stop a whole turn short."""
    starts = np.zeros(covariances.shape[1]), _from_block_to_block(covariances)
    rates: Reals = min(starts, key=lambda each: _spread(_turned(covariances, times, each)))
    for _ in range(_MOST_STEPS):
        slopes, curvature = _gradient(_turned(covariances, times, rates), times)
        if (step := np.linalg.solve(curvature.real, slopes.imag)) @ slopes.imag < tolerance:
            break
        rates = rates + step
    return rates


def _spread(covariances: Complexes) -> float:
    return float(np.linalg.slogdet(covariances.sum(0))[1])


def _turned(covariances: Complexes, times: Reals, rates: Reals) -> Complexes:
    back = np.exp(-1j * np.outer(times, rates))
    return covariances * back[:, :, None] * back[:, None, :].conj()


def _gradient(covariances: Complexes, times: Reals) -> tuple[Complexes, Complexes]:
    """The normal equations for complex rates, whose imaginary parts turn and whose real parts fade."""
    mean, first, second = np.tensordot(times ** np.arange(3)[:, None], covariances, 1)
    inverse = np.linalg.inv(mean)
    return np.sum(inverse * first.T, axis=1), inverse * second.T


def _independent_snapshots(covariances: Complexes, times: Reals, rates: Reals, curvature: Reals) -> float:
    """As the scatter of the blocks shows it. A burst or a slow beat counts for one, however long it is."""
    pulls = np.einsum("jk,bkj,j->b", np.linalg.inv(covariances.sum(0)), covariances, rates).imag * times
    return float(rates @ curvature @ rates / (2 * pulls @ pulls + 1e-300))


def _from_block_to_block(covariances: Complexes) -> Reals:
    """Rough rates, of up to half a turn in a block."""
    turns = np.linalg.eigh(np.sum(covariances[1:] * covariances[:-1].conj(), axis=0))[1][:, -1]
    return np.angle(turns * turns.sum().conjugate())


def _centred(rates: Reals) -> Reals:
    return rates - rates.mean()
