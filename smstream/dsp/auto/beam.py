"""The beam on one track: its weights, the loop that applies and updates them, and its level."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.bounds import Recursion
from smstream.dsp.choice.ranking import Candidate
from smstream.dsp.compiled import beam_kernel, kernels
from smstream.dsp.compiled.follower import (
    LONGEST_TICK,
    MOST_DISPERSION,
    STILL_MEMORY,
    Channel,
    Follower,
    Source,
)
from smstream.dsp.compiled.track_kernel import WEIGHTS, WEIGHTS_SLOPE
from smstream.dsp.interface import ACQUIRING, FALLBACK, LOCKED, NO_SIGNAL, BeamOutput
from smstream.dsp.level import CONSTANT, STEADY, VARYING, Gain, Tolerance
from smstream.dsp.scene.pooling import output_powers
from smstream.dsp.scene.scene import Scene, View
from smstream.dsp.separation.whitening import MOST_DIMENSIONS

_OFF = float(kernels.HUGE_POWER)
_QUIET = 0.01  # the output's power while no signal has been heard, which leaves room for one
_LEAST_NOISE = 1e-10  # what single precision leaves
_LIMIT = 16.0  # of |y|², at the least: no burst passes while a new jammer is being nulled
_NOISE_PEAK = 12.0  # times its mean power, which noise passes once in 10⁵ snapshots
_UNCALIBRATED = 0.1  # the share of a steering vector that a plane wave may miss
_STEADY_AGAIN = 2**22  # snapshots after which a signal that once swung is held to its level again
_AVERAGED = 2**16  # snapshots over which the power of speech is averaged
_REMEMBERED = 40  # times its last pause, for which a jammer that has come back stays nulled


class Wanted(NamedTuple):
    """What the windows so far have shown of it."""

    weights: Complexes
    """They give it unit power. Until it has been heard, they leave the noise well below that."""
    steering: Complexes
    """The look vector until it has been heard. The weights have a gain of 1 towards it."""
    covariance: Complexes
    """Of the last window."""
    state: str = ACQUIRING
    has_been_heard: bool = False
    noise_share: float = 1.0
    envelope: Envelope = Envelope()
    has_modulus: bool = False
    steady_for: int = _STEADY_AGAIN
    """Snapshots since it last swung or fell silent."""
    mean_power: float = 1.0
    """Of the output over several windows, pauses and all, if the signal is like speech."""
    is_noise_known: bool = True
    """In a full array the weakest emitter passes for the noise, unless a modulus or empty band shows it."""
    is_faint: bool = False
    """Whether it has never stood out as an emitter. Then it may be only the noise before a burst."""

    @property
    def is_clear(self) -> bool:
        """Whether the output's power alone shows when it is on."""
        return self.has_been_heard and self.noise_share < (0.3 if self.tolerance is VARYING else 0.15)

    @property
    def tolerance(self) -> Tolerance:
        return VARYING if self.steady_for < _STEADY_AGAIN else CONSTANT if self.has_modulus else STEADY


class Beam:
    signal: Wanted
    gain: Gain
    channel: Channel
    """As the last window left it, with the signal first."""
    follower: Follower
    loop: NDArray[Any]
    """One record of `beam_kernel.BEAM`."""
    unit_level: bool

    def __init__(self, look: Complexes, unit_level: bool, recursion: Recursion) -> None:
        self.follower, self.loop = Follower(len(look)), np.zeros(1, beam_kernel.BEAM)
        self.unit_level = unit_level
        self.set(**recursion._asdict())
        self.forget(look)
        beam_kernel.loop_for(kernels.unrolled_length(self.follower.rows))

    @property
    def weights(self) -> Samples:
        return self.follower.weights * self.loop["gain"][0]

    @property
    def steering(self) -> Complexes:
        return self.signal.steering / np.linalg.norm(self.signal.steering)

    @property
    def is_following(self) -> bool:
        return bool(self.loop["is_following"][0])

    @property
    def is_alarmed(self) -> bool:
        """Whether it has raised an alarm since the last window."""
        return not self.loop["is_armed"][0]

    @property
    def is_settling(self) -> bool:
        """Whether its level is in doubt, so that the next window should not wait."""
        return bool(self.gain.off_for)

    def set(self, **values: float) -> None:
        loop = self.loop[0]
        for name, value in values.items():
            loop[name] = value

    def run(self, x: Samples, start: int, stop: int, out: BeamOutput) -> tuple[int, int]:
        """Fill ``out`` from ``start`` to ``stop``, or until an alarm. Returns the index and the alarm."""
        follower = self.follower
        loop = beam_kernel.loop_for(kernels.unrolled_length(follower.rows))
        reached = loop(x, start, stop, *follower.arrays, self.loop, *out)
        if alarm := self.loop["alarm"].item():
            self.set(alarm=beam_kernel.CALM, is_armed=False)
        return reached, alarm

    def forget(self, look: Complexes) -> None:
        """The output is muted until a window has set its level."""
        self.signal, self.gain = Wanted(look, look, np.zeros((len(look), len(look)), complex)), Gain()
        self.channel = Channel((Source(0, look, 0 * look),), _LEAST_NOISE, 1, STILL_MEMORY)
        self.load()
        self.set(is_armed=False, is_following=False, violations_drain=_OFF, ceiling=_OFF, loudest=_OFF)
        if not self.loop["is_frozen"]:
            self.set(limit=self.gain.gain**-2)

    def freeze(self, frozen: bool) -> None:
        self.set(is_frozen=frozen)
        if self.signal.covariance.any():
            self.gain = self.gain.scaled(1)
            self.load()

    def turn_round(self) -> None:
        """For a stream that goes on in the other direction of time, with no ramp and the level as it is."""
        if self.signal.covariance.any():
            self.channel, self.gain = self.channel.reversed(), self.gain.scaled(1).settled()
            self.set(ramp_left=0)
            self.load()

    def retune(
        self, view: View, scene: Scene, id: int, found: Candidate | None, elapsed: int, is_live: bool
    ) -> None:
        """After a window in which the signal, track ``id``, was ``found`` or not. A live level holds."""
        before = self.signal
        if self.is_following and before.has_been_heard and self.channel.is_moving:
            before = before._replace(weights=self.follower.weights.astype(complex))
        if found:
            self.signal, size = _heard(before, view, scene, id, found, elapsed)
        else:
            self.signal, size = _silent(before, view)
        # A modulus that comes out of a noise-like mixture was distorted. That gain is not worth keeping.
        was_distorted = before.state == FALLBACK and self.signal.has_modulus
        is_new = not before.has_been_heard or was_distorted or before.is_faint > self.signal.is_faint
        self.gain = self.gain.scaled(size).afresh() if is_new else self.gain.scaled(size)
        if found or not before.has_been_heard:
            wanted = 1.0 if self.unit_level else float(np.sqrt(np.mean(np.abs(self.signal.steering) ** 2)))
            self.gain = self.gain.after(
                wanted, len(view.window), elapsed, self.signal.tolerance if is_live else None
            )
        self.signal, self.channel = _with_others(self.signal, view, scene, id, self.channel.emitters[0])
        self.load()
        sizes = np.abs([*np.linalg.norm(self.signal[:2], axis=1), self.gain.gain]) ** 2
        if not (np.all((sizes > kernels.TINY_POWER) & (sizes < _OFF)) and np.isfinite(self.weights).all()):
            raise FloatingPointError("its level is beyond single precision")

    def load(self) -> None:
        """Hand the signal and the channel to the loop. A frozen one keeps its weights."""
        signal, follower, is_frozen = self.signal, self.follower, bool(self.loop["is_frozen"][0])
        held, is_muted = follower.weights, not self.loop["gain"][0] > Gain().gain
        # A change of level starts from the gain that the signal has just had.
        present = float(self.loop["gain"][0] * abs(np.vdot(held, signal.steering)))
        follower.load(self.channel)
        follows = self.channel.is_moving and not is_frozen
        if not follows:
            follower.rows[WEIGHTS, : len(held)] = held if is_frozen and held.any() else signal.weights
            follower.rows[WEIGHTS_SLOPE], follower.state["tick"] = 0, LONGEST_TICK
        self.set(is_following=follows, is_armed=True, novelty=0, violations=0, **_alarms(signal))
        if is_frozen:
            self.set(ramp_left=0, limit=_OFF, loudest=_OFF)
            if is_muted and signal.covariance.any():  # frozen from the start: the fixed beam needs a level
                power = output_powers(follower.weights, signal.covariance) if self.unit_level else len(held)
                self.set(gain=float(power) ** -0.5)
        else:
            first, last, length = self.gain.ramp_from(present, int(self.loop["ramp_left"][0]))
            is_open = self.unit_level and not signal.has_been_heard
            self.set(gain=first, ramp=(last / first) ** (1 / max(length, 1)), ramp_left=length)
            loudest = 2 * _NOISE_PEAK if self.unit_level and signal.is_faint else _OFF
            self.set(loudest=float(beam_kernel.FIRST_PEAK) if is_open else loudest)
            self.set(limit=_OFF if is_open else max(_LIMIT, 4 * signal.envelope.peak))
            if signal.state == NO_SIGNAL or not signal.envelope.swings:
                self.set(recent_power=signal.state != NO_SIGNAL)
        self.set_bound()

    def set_bound(self, recursion: Recursion | None = None) -> None:
        """A dynamic bound is put where it is heading. On its way up from zero, any snapshot would fail it."""
        self.set(**(recursion._asdict() if recursion else {}))
        # In a still scene, σ² is the noise that would explain the dispersion, as var(|y|²) = 2 ‖w‖² σ².
        noise = np.clip(self.signal.envelope.dispersion, _LEAST_NOISE, 1) / 2
        if self.is_following:
            noise = (
                beam_kernel.NARROWING**2 * self.channel.noise_power * self.follower.tracks["noise_gain"][0]
            )
        self.set(noise_term=np.sqrt(self.loop["lambda_"][0] * noise))
        if self.loop["rho"][0]:
            self.set(gamma=self.loop["noise_term"][0])


def _heard(
    before: Wanted, view: View, scene: Scene, id: int, found: Candidate, elapsed: int
) -> tuple[Wanted, float]:
    """Also gives the factor by which the old output was larger. The new one has the old one's phase."""
    sighting, pooled = view.sightings[id], scene.tracks[id].weights
    assert pooled is not None
    weights = pooled.weights / np.vdot(sighting.steering, pooled.weights)
    envelope = Envelope.of(view.window.output(weights))
    gain = np.vdot(before.weights, sighting.component.steering) * np.sqrt(envelope.power)
    weights = weights / np.sqrt(envelope.power) * np.exp(-1j * np.angle(gain))
    steering = (cleaned := found.steering) / np.vdot(weights, cleaned)
    covariance = view.survey.separation.covariance

    # Old weights that missed the signal, or let a jammer in, say nothing of its level, but its strength does.
    size, strength = max(abs(gain), 1e-6), float(np.linalg.norm(steering) / np.linalg.norm(before.steering))
    missed = output_powers(before.weights - size * weights, covariance) / min(size, strength) ** 2
    if not view.is_moving and min(missed, abs(np.log(size / strength))) > _UNCALIBRATED:
        size = strength

    has_modulus = sighting.component.has_modulus and envelope.fits_bound
    own = next(each for each in view.channel.emitters if each.id == id)
    swings = envelope.swings or (view.is_moving and own.dispersion > MOST_DISPERSION)
    steady_for = 0 if swings else before.steady_for + elapsed
    if steady_for < _STEADY_AGAIN and before.has_been_heard:  # the window may hold only a lull
        envelope = envelope._replace(peak=max(envelope.peak, 0.9 * before.envelope.peak / size**2))
    state = FALLBACK if sighting.component.is_gaussian else LOCKED
    noise_share = max(sighting.noise_share / envelope.power, _LEAST_NOISE)
    mean_power = 1.0
    if steady_for < _STEADY_AGAIN and own.dispersion > MOST_DISPERSION:
        mean_power = float(output_powers(weights, covariance))
        if before.has_been_heard:
            heard = max(scene.tracks[id].windows * len(view.window) // 2, len(view.window))
            mean_power += (before.mean_power / size**2 - mean_power) * (
                1 - len(view.window) / min(heard, _AVERAGED)
            )
    is_steady = envelope.is_white and not sighting.component.is_gaussian
    shows_noise = is_steady or sighting.noise_share < sighting.component.noise_share / 2
    traits = envelope, has_modulus, steady_for, mean_power, shows_noise or not view.survey.is_full
    is_faint = not scene.tracks[id].is_emitter and (before.is_faint or not before.has_been_heard)
    return Wanted(weights, steering, covariance, state, True, noise_share, *traits, is_faint), size


def _silent(before: Wanted, view: View) -> tuple[Wanted, float]:
    """Minimum variance towards where the signal was, or should be, unless its own weights do as well."""
    separation = view.survey.separation
    weights = separation.subspace.solve(before.steering)
    weights /= np.vdot(before.steering, weights)
    power, own = output_powers(np.array([weights, before.weights]), separation.covariance)
    now = before._replace(covariance=separation.covariance, state=NO_SIGNAL)
    if not before.has_been_heard:
        size = np.sqrt(power / _QUIET)
        return now._replace(weights=weights / size, steering=before.steering * size, noise_share=_QUIET), size
    weights = before.weights / np.vdot(before.steering, before.weights) if own < 1.1 * power else weights
    return now._replace(weights=weights, noise_share=min(own, power), has_modulus=False, steady_for=0), 1.0


def _with_others(signal: Wanted, view: View, scene: Scene, id: int, last: Source) -> tuple[Wanted, Channel]:
    """The channel to follow. It has the jammers that come and go, which stay nulled where that is cheap."""
    channel, weights, covariance = view.channel, signal.weights, signal.covariance
    others = [each for each in channel.emitters if each.id != id]
    if signal.state != NO_SIGNAL:
        own = next(each for each in channel.emitters if each.id == id)
        turn = complex(1 / np.vdot(weights, own.steering))
        own = own._replace(
            steering=own.steering * turn, slope=own.slope * turn, axis=own.axis * abs(turn) / turn
        )
    else:
        error_share = _UNCALIBRATED if not signal.has_been_heard else 1.0 * view.is_moving
        own = last._replace(
            id=id, steering=signal.steering, slope=0 * weights, strength=0.0, error_share=error_share
        )
    now = max((each.seen_at for each in scene.tracks.values()), default=0)
    for track in scene.tracks.values():
        is_expected = track.is_emitter and not track.is_on and now - track.seen_at < _REMEMBERED * track.pause
        if is_expected and track.id != id and not view.is_moving and len(others) + 1 < channel.dimensions:
            steering = track.steering * np.sqrt(track.power)
            wider = covariance + np.outer(steering, steering.conj())
            free, towards = np.linalg.lstsq(wider, np.c_[covariance @ weights, own.steering], rcond=1e-13)[
                0
            ].T
            wary = free + towards * (1 - np.vdot(own.steering, free)) / np.vdot(own.steering, towards)
            if output_powers(wary - signal.weights, signal.covariance) < signal.noise_share:
                weights, covariance = wary, wider
                others.append(Source(track.id, steering, 0 * steering))
    others = others[: min(channel.dimensions, MOST_DIMENSIONS) - 1]
    if not view.is_moving:  # so that an alarm finds the nulls where the pooled weights have them
        others = [
            e._replace(steering=e.steering - own.steering * np.vdot(weights, e.steering)) for e in others
        ]
    channel = channel._replace(emitters=(own, *others))
    if (spare := channel.dimensions - len(channel.emitters)) > 0:
        steering = np.array([each.steering for each in channel.emitters]).T
        rest = np.eye(len(weights)) - steering @ np.linalg.pinv(steering)
        least = _LEAST_NOISE * 1e-3 * signal.covariance.trace().real
        channel = channel._replace(noise_power=max((rest @ signal.covariance).trace().real / spare, least))
    return signal._replace(weights=weights), channel


def _alarms(signal: Wanted) -> dict[str, float]:
    """What counts as a violation in a still scene: see `beam_kernel.BEAM`."""
    envelope, is_steady = signal.envelope, signal.tolerance is not VARYING
    # The bound holds a clear modulus. The highs of speech may be yet to come, so it gets room.
    is_bounded = signal.has_modulus and signal.noise_share < 0.2
    ceiling = 0 if is_bounded else envelope.peak * (1 if is_steady else 2)
    if signal.state == NO_SIGNAL:  # weights from a silence may not be the best for the signal
        ceiling = min(max(_NOISE_PEAK * signal.noise_share, 0.2), ceiling)
    # Where noise or modulation takes |y|² to zero, no bound can show that the signal has gone.
    floor = max(1 - np.sqrt(envelope.dispersion), 0.1) / 2 * (is_steady and signal.state != NO_SIGNAL)
    drain = 4 * LONGEST_TICK * max(envelope.outliers * is_bounded, 1e-3)
    return {"ceiling": ceiling, "floor": floor, "violations_drain": drain}
