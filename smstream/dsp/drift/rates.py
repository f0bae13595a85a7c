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
_CHANCE = 32  # over the snapshots: a smear that chance passes once in 10¹² on a few antennas
_RIDGE = 1e-12
_PURE = 4.0  # times what changes of amplitude explain. Chance, fading and echoes change both alike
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
    m, size = window.shape[1], len(window) // BLOCKS
    snapshots = window.astype(complex)
    parts = snapshots.view(float)
    if (usable := usable_among(window, np.einsum("nk,nk->n", parts, parts))) is not None:
        if 2 * usable.sum() < len(window):
            return None
        snapshots[~usable] = 0
    blocks = snapshots.reshape(BLOCKS, size, m)
    covariances = blocks.transpose(0, 2, 1) @ blocks.conj()
    powers = np.trace(covariances, axis1=1, axis2=2).real
    covariances = covariances / powers.mean() + _RIDGE * np.eye(m)
    times = np.arange(BLOCKS) - np.average(np.arange(BLOCKS), weights=powers)

    least = (_CHANCE + 2 * m) / len(window)
    still, turned = _spread(covariances), covariances
    rates: Reals = np.zeros(m)
    slopes, curvature = _gradient(turned, times)
    if (step := np.linalg.solve(curvature.real, slopes.imag)) @ slopes.imag < least / 2:
        return Turning(_centred(step) / size, curvature.real * size**2, False, 0.0, True)
    if _spread(rough := _turned(covariances, times, guess := _from_block_to_block(covariances))) < still:
        rates, turned = guess, rough  # Newton's method alone could stop a whole turn short
        slopes, curvature = _gradient(turned, times)
    for _ in range(_MOST_STEPS):
        if (step := np.linalg.solve(curvature.real, slopes.imag)) @ slopes.imag < least / 1000:
            break
        turned = _turned(covariances, times, rates := rates + step)
        slopes, curvature = _gradient(turned, times)
    # An emitter that swells changes all amplitudes alike.
    fading = (
        np.vdot(slopes, np.linalg.solve(curvature, slopes)).real
        - abs(slopes.sum()) ** 2 / curvature.sum().real
    )
    halves = zip(np.split(turned, 2), np.split(covariances, 2), strict=True)
    is_steady = all(_spread(after) < _spread(before) for after, before in halves)
    independent = min(_independent_snapshots(turned, times, rates, curvature.real), len(window))
    is_significant = (still - _spread(turned)) * independent > least * len(window)
    return Turning(_centred(rates) / size, curvature.real * size**2, is_significant, float(fading), is_steady)


def is_drift(rates: Reals, turning: Turning, positions: Reals, rate_hz: float) -> bool:
    """Whether no moving emitter could explain ``rates``, as far as the window of ``turning`` can tell.

    A plane wave that moves turns the channels in proportion to their ``positions``, and only so fast.
    """
    places = positions - positions.mean(0)
    gram = places.T @ turning.curvature
    speeds, _, rank, _ = np.linalg.lstsq(gram @ places, gram @ rates, rcond=1e-9)
    fastest = (
        _BRISK if rank == len(rates) - 1 else _IMPOSSIBLE
    )  # on two antennas, any rates are in proportion
    is_too_fast = np.linalg.norm(speeds) / (2 * np.pi) * rate_hz > np.radians(fastest)
    unexplained = rates if is_too_fast else rates - places @ speeds
    whole, rest = turning.smear_of(rates), turning.smear_of(unexplained)
    return rest > max(_PURE * turning.fading, _MISPLACED * whole)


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
