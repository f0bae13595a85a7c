"""What one window shows, and a cheap test of whether a later one shows the same."""

from typing import NamedTuple

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.separation.components import Component, Separation
from smstream.dsp.separation.crowding import hides_emitters, is_crowded
from smstream.dsp.separation.echoes import late_echoes
from smstream.dsp.separation.floor import noise_floor
from smstream.dsp.separation.steps import separate_window
from smstream.dsp.separation.whitening import CLEAR
from smstream.dsp.separation.window import Window

_MARGIN = 4.0  # on each variance, as real signals are not as tidy as the theory
_HEARD = 0.5  # the noise share below which a component can be a known emitter
_TRANSMITTED = 0.3  # information that no receiver's noise has, however coarsely it is quantised
_SPUR_FREE_RANGE = 1e4  # weaker outputs may be what the receiver makes of a strong one
_PRECISION = 1e10  # and weaker ones still are its rounding
_LEAST_UNKNOWN = 0.1  # of a chance correlation: a moving neighbour is never as clean as it looks
_CHANCE = 24.0  # n |ρ|², which two independent outputs pass once in 10⁵ windows
_HARMLESS = 0.03  # share of the noise in an empty dimension that a moving emitter may add
_NOISE_TIME = 2.0  # snapshots to one independent value of filtered noise
_NOISE_SWING = 1.1  # power ratio that is no change
_BURSTY = 2.0  # dispersion of an emitter that is below the noise only in the mean


class Sighting(NamedTuple):
    """A component that is more than noise."""

    component: Component
    steering: Complexes
    uncertainty: Complexes
    """(m, m) the covariance of the steering vector's error."""
    noise_share: float
    is_emitter: bool
    place: int
    """Among the components."""
    origin: int
    """The place of the component that it is a copy of, or else its own."""

    @property
    def power(self) -> float:
        """At one antenna."""
        return float(np.mean(np.abs(self.steering) ** 2)) * max(1 - self.noise_share, 1e-3)


class Survey:
    def __init__(self, window: Window, separation: Separation, earlier_floor: float) -> None:
        """``earlier_floor`` is the noise power, if a window with an antenna to spare has shown it."""
        separation, hides = _with_hidden_emitters(window, separation)
        self.separation = separation
        components, subspace = separation.components, separation.subspace
        norms = np.array([np.vdot(each.weights, each.weights).real for each in components])
        shares, floor = np.array([each.noise_share for each in components]), subspace.noise_power
        self.noise_floor = floor
        may_be_full = len(components) == len(subspace.powers) and (
            not subspace.noise_is_known or sum(each.is_emitter for each in components) > subspace.sources
        )
        is_mixed = may_be_full and len(components) > 1 and is_crowded(window, components)
        if may_be_full:
            floor, self.noise_floor = noise_floor(window, separation, norms, is_mixed), earlier_floor
            shares = np.where(
                norms < _SPUR_FREE_RANGE * norms.min(), np.minimum(shares, norms * floor), shares
            )
        self.noise_power = min(floor, self.noise_floor)
        is_heard = np.minimum(shares, norms * self.noise_floor) < _HEARD
        stands_out = is_heard | np.array([each.dispersion > _BURSTY for each in components], bool)
        self.sightings: dict[int, Sighting] = {
            place: _sighting(place, separation, window, floor, shares[place], stands_out[place])
            for place, each in enumerate(components)
            if norms[place] < _PRECISION * norms.min() and (is_heard[place] or each.is_emitter)
        }
        """By their places among the components, as `Component.copy_of` and `alike` count them."""
        self.sightings = _with_late_echoes(window, self.sightings)
        self.is_full = hides or len(self.sightings) == len(subspace.powers)
        """Whether no dimension is left for the noise alone."""
        self.is_crowded = self.is_full and is_mixed
        self._prepare_probes(separation, window)

    def still_holds(self, window: Window) -> bool:
        """Whether its outputs are still uncorrelated, its emitters still on, and its noise no louder."""
        now = self._probes.T.conj() @ window.covariance @ self._probes
        powers, (least, most) = now.diagonal().real, self._limits
        if not np.all((least < powers) & (powers < most)):
            return False
        larger = np.maximum(powers, self._probed.diagonal().real)
        change = np.abs(now - self._probed) ** 2 / np.outer(larger, larger)
        np.fill_diagonal(change, 0)
        allowed = _CHANCE * np.minimum.outer(self._times, self._times) / len(window)
        is_noise = np.isfinite(most)
        return bool(np.all(change < np.maximum(allowed, _HARMLESS * (is_noise[:, None] | is_noise))))

    def _prepare_probes(self, separation: Separation, window: Window) -> None:
        """Weights that span the array, and for each its correlation time and the powers that are no news."""
        weights = [each.weights for each in separation.components]
        self._probes = np.column_stack([*weights, separation.subspace.vectors[:, len(weights) :]])
        self._probed = self._probes.T.conj() @ window.covariance @ self._probes
        size = len(self._probed)
        swing = _NOISE_SWING + 4 * np.sqrt(size / len(window))
        self._times = np.full(size, _NOISE_TIME)
        self._limits = np.outer([1 / swing, swing], self._probed.diagonal().real)
        for place, each in self.sightings.items():
            self._times[place] = each.component.correlation_time
            self._limits[:, place] = min(each.noise_share / _HEARD, self._limits[0, place] / 2), np.inf


def _with_hidden_emitters(window: Window, separation: Separation) -> tuple[Separation, bool]:
    """Also tells whether emitters passed for noise at first."""
    if separation.subspace.is_counted or not hides_emitters(window, separation):
        return separation, False
    fuller = separate_window(window, every_dimension=True)
    is_clean = np.median([each.information for each in fuller.components]) > _TRANSMITTED
    return fuller if is_clean else separation, True


def _with_late_echoes(window: Window, sightings: dict[int, Sighting]) -> dict[int, Sighting]:
    echoes = late_echoes(
        window, {place: each.component for place, each in sightings.items() if each.is_emitter}
    )
    return {
        place: each._replace(
            origin=echoes.get(each.origin, each.origin), is_emitter=each.is_emitter and place not in echoes
        )
        for place, each in sightings.items()
    }


def _sighting(
    place: int,
    separation: Separation,
    window: Window,
    floor: float,
    noise_share: float,
    stands_out: bool,
) -> Sighting:
    component = separation.components[place]
    steering, weights, bias = component.response, component.weights, noise_share
    if separation.subspace.sources + 1 < len(separation.subspace.powers):  # so the floor is really noise
        # The noise in an output adds a little of its own weights to what the antennas seem to receive.
        share = min(floor * np.vdot(weights, weights).real, _HEARD)
        steering, bias = (steering - share * weights / np.vdot(weights, weights)) / (1 - share), share**2
    # Chance correlation with another output adds some of its steering vector, the less the cleaner it is.
    others = [each for each in separation.components if each is not component]
    times = np.array([min(each.coherence_time, component.coherence_time) for each in others])
    unknown = np.array([max(1 / (1 + each.information), _LEAST_UNKNOWN) for each in others])
    errors = np.reshape([each.steering for each in others], (-1, len(steering))).T
    errors = errors * np.sqrt(unknown * times / separation.count)
    power = np.mean(np.abs(steering) ** 2)
    # Noise moves it by chance, and biases it as far as the weights give up nulls for gain.
    scatter = floor * _NOISE_TIME / separation.count
    spread = _MARGIN * scatter + power * (bias**2 + 1e-9 + ~window.alive)
    return Sighting(
        component,
        steering,
        _MARGIN * errors @ errors.T.conj() + np.diag(spread),
        float(noise_share),
        bool(stands_out and (component.is_emitter or (component.copy_of is None and noise_share < CLEAR))),
        place,
        place if component.copy_of is None else component.copy_of,
    )
