"""Describes what separation found: each output, and whether it is an emitter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes, Flags, Reals
from smstream.dsp.separation import groups
from smstream.dsp.separation.likelihood import RESOLVED, STRUCTURED, Scores
from smstream.dsp.separation.whitening import CLEAR, Subspace
from smstream.dsp.separation.window import Window, as_complex

_RIDGE = 1e-6
_SHAPED = 0.15  # dispersion, a little below that of pulse-shaped PSK
_MODULATED = 2.0  # times the dispersion that the noise floor explains
_SPUR_FREE_RANGE = 3e4  # of a receiver. Anything faint and further down may be its own
_LUCKIEST = 250.0  # n times the information that `fit_scores` leaves to noise once in a thousand
_COLOURED = 20.0  # n |r(1)|², which white noise passes once in 10⁹


@dataclass(frozen=True)
class Component:
    weights: Complexes
    """(m,) they give it at unit power, with the others nulled."""
    steering: Complexes
    """(m,) what each antenna receives of that output."""
    response: Complexes
    """(m,) the same, less what it has by chance in common with the others: a column of the mixing."""
    noise_share: float
    """Of the output's power."""
    crosstalk: float
    """The expected share of the output that comes from having only so many snapshots."""
    information: float
    """As `Scores.information`: how far from Gaussian it is."""
    dispersion: float
    correlation_time: float
    """From the first lag, as in `Scores`."""
    coherence_time: float
    """From long lags too, which see a carrier."""
    has_modulus: bool
    """Whether noise explains its dispersion."""
    is_real_valued: bool
    dc_share: float
    """Of its power that is a constant."""
    is_emitter: bool
    """False for a copy, and for what may be only an unevenness of the noise."""
    copy_of: int | None
    """The stronger component of which it is an echo, a filtered copy or a trail."""
    alike: tuple[int, ...]
    """The other emitters that nothing but their directions can tell it from."""

    @property
    def power(self) -> float:
        """Of the signal alone, at one antenna."""
        return float(np.mean(np.abs(self.steering) ** 2)) * max(1 - self.noise_share, 1e-3)

    @property
    def sinr_db(self) -> float:
        return sinr_db_of(self.noise_share)

    @property
    def is_gaussian(self) -> bool:
        return self.information < STRUCTURED


@dataclass(frozen=True)
class Separation:
    components: tuple[Component, ...]
    """Strongest first."""
    subspace: Subspace
    covariance: Complexes
    count: int


def sinr_db_of(noise_share: float) -> float:
    return float(10 * np.log10(max(1 / max(noise_share, 1e-15) - 1, 1e-3)))


class Evidence(NamedTuple):
    """What the steps of separation have learnt of k outputs."""

    scores: Scores
    coherence_times: Reals
    most_noise: Reals
    dependent: Flags
    """(k, k) links between an output and its copies."""
    alike: Flags


def described(
    weights: Complexes, evidence: Evidence, window: Window, subspace: Subspace
) -> tuple[Component, ...]:
    (m, size), scores, count = weights.shape, evidence.scores, len(window)
    steering = window.covariance @ weights
    responses = steering @ np.linalg.inv(weights.T.conj() @ steering + _RIDGE * np.eye(size))
    norms = np.sum(np.abs(weights) ** 2, axis=0)
    from_floor = np.minimum(subspace.noise_power * norms, evidence.most_noise)
    noise, has_modulus = _noise_shares(from_floor, scores, subspace.noise_is_known)
    crosstalk = _crosstalk(scores, evidence.coherence_times, has_modulus, count) + noise * (m - size) / count
    dc_shares = np.abs(as_complex(window.planes.mean(2)) @ weights.conj()) ** 2
    order = np.argsort(-np.sum(np.abs(steering) ** 2, axis=0)).tolist()
    copy_of: dict[int, int] = {}
    for members in groups.connected(evidence.dependent):
        best = min(members, key=norms.__getitem__)
        copy_of |= {k: order.index(best) for k in members if k != best}
    stands_out = _stands_out(noise, norms, scores, evidence.coherence_times, subspace, count)
    is_emitter = [bool(stands_out[k]) and k not in copy_of for k in range(size)]
    return tuple(
        Component(
            weights=weights[:, k],
            steering=steering[:, k],
            response=responses[:, k],
            noise_share=float(noise[k]),
            crosstalk=float(crosstalk[k]),
            information=float(scores.information[k]),
            dispersion=float(scores.dispersion[k]),
            correlation_time=float(scores.correlation_time[k]),
            coherence_time=float(evidence.coherence_times[k]),
            has_modulus=bool(has_modulus[k]),
            is_real_valued=bool(scores.squares[k]),
            dc_share=float(dc_shares[k]),
            is_emitter=is_emitter[k],
            copy_of=copy_of.get(k),
            alike=tuple(n for n, j in enumerate(order) if j != k and evidence.alike[k, j] and is_emitter[j]),
        )
        for k in order
    )


def _stands_out(
    noise: Reals, norms: Reals, scores: Scores, times: Reals, subspace: Subspace, count: int
) -> Flags:
    """Whether each component is more than a receiver's uneven noise, or a spur of a strong signal."""
    in_range = norms < _SPUR_FREE_RANGE * norms.min()
    is_structured = scores.information > np.maximum(
        STRUCTURED, np.maximum(RESOLVED / 4 * times, _LUCKIEST) / count
    )
    stands_out = (noise < CLEAR) | (is_structured & in_range)
    if not subspace.noise_is_known and stands_out.sum() == len(noise) - 1:
        # The last dimension has no floor to stand above. It is a source if it is not white.
        stands_out |= in_range & (scores.correlation_time**2 - 1 > _COLOURED / count)
    return stands_out


def _noise_shares(from_floor: Reals, scores: Scores, floor_is_known: bool) -> tuple[Reals, Flags]:
    """The modulus (M2M4) shows interference too, but dispersion far above the floor is modulation."""
    from_modulus = 1 - np.sqrt(np.clip(1 - scores.dispersion, 0, 1))
    has_modulus = (scores.information > STRUCTURED) & (from_modulus < np.minimum(_MODULATED * from_floor, 1))
    shares = np.where(has_modulus, from_modulus, from_floor)
    if not floor_is_known:  # it is only an upper bound, and would explain any dispersion
        shares, has_modulus = np.minimum(shares, from_floor), has_modulus & (scores.dispersion < _SHAPED)
    return np.minimum(shares, 1 / (1 + scores.information)), has_modulus


def _crosstalk(scores: Scores, times: Reals, has_modulus: Flags, count: int) -> Reals:
    """The Cramér-Rao bound. Two Gaussian outputs have their chance correlation."""
    own = scores.information
    # Narrow signals give fewer independent values, though the noise on a modulus is white.
    shared = np.minimum.outer(times, times) ** np.where(has_modulus, 0.5, 1)[:, None]
    each = shared / np.maximum(count * (own[:, None] + own / (1 + own)), count)
    return each.sum(1) - each.diagonal()
