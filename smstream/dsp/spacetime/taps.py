"""Decides from windows of the stream when taps replace one weight for each antenna, and keeps them fit.

::

    x ─┬─► one tap ─► delay ─┬─► mix ─► y
       ├─► taps ─────────────┘    ▲
       └─► windows ─► screen ─► design ─► validation on the next window
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Complexes, Samples
from smstream.dsp.bounds import AUTO_LAMBDA, PDB
from smstream.dsp.compiled.tap_loop import TAP_LOOP
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import BeamOutput, State, Stateful, Status, restore_state
from smstream.dsp.level import CONSTANT, VARYING, Gain
from smstream.dsp.separation.window import usable_among
from smstream.dsp.spacetime.design import LAGS_PER_TAP, Design, design
from smstream.dsp.spacetime.filter import TapFilter
from smstream.dsp.spacetime.lags import centres, filtered, lag_covariances
from smstream.dsp.spacetime.limits import delay_of
from smstream.dsp.spacetime.modulus import dispersion
from smstream.dsp.spacetime.validation import Output, compare, measure, nearest_weights, regression

log = logging.getLogger(__name__)

WINDOW = 4096
"""Snapshots that are worth a new design. In one window they also show a small leak."""
# Minimum variance cancels about taps / snapshots of the signal by chance: -33 dB, and then -39 dB.
_ENOUGH, _MEMORY = 8 * WINDOW, 32 * WINDOW
_PATIENCE = 6  # times `WINDOW` with no gain before the taps stop, as a jammer may pause
_DECIBEL = 1.26
_CLEAN = 0.8  # the signal's share of an output whose level can be trusted: an SINR of 6 dB

_LEARNT = np.dtype(
    [
        ("snapshots", "f8"),  # behind the lags
        ("unused", "i8"),  # of those, since the last design
        ("has_images", "?"),  # whether the lags include the channels' conjugates
        ("patience", "i8"),
        ("signal", "f8"),  # its power at the output, while it is on
        ("noise", "f8"),  # in one channel
        ("dispersion", "f8"),  # of a constant modulus, and else zero
    ]
)


class OneTap(NamedTuple):
    """What the one-tap beamformer knows. The steering vectors have unit norm."""

    weights: Complexes
    steering: Complexes | None
    """Of its signal. None if it hears none."""
    look: Complexes | None
    """The plane wave from the look angle. None if there is no angle, or if the user nulls one near it."""
    unit_level: bool
    """Whether the signal is to have unit power, and not its level at one antenna."""


class Taps(Stateful):
    """It has no clock: give it each stretch of the stream to `apply`, and some of them to `observe`."""

    def __init__(self, m: int, count: int, is_forced: bool) -> None:
        self.delay = delay_of(count)
        self.recursion = PDB().recursion(AUTO_LAMBDA)
        """The bound of the updates. A fixed one is taken as it is, and a dynamic one by its λ."""
        self._count, self._is_forced = count, is_forced
        self._filter = TapFilter(m, count)
        self._lags = np.zeros((LAGS_PER_TAP * count, 2 * m, 2 * m), complex)
        self._beam = np.zeros(m, complex)
        self._learnt = np.zeros((), _LEARNT)
        self._level = np.array(Gain(1.0).settled(), float)  # the gain itself is in the weights

    @property
    def in_use(self) -> bool:
        return bool(self._filter.loop["in_use"])

    @property
    def weights(self) -> Samples:
        """(m,) the one-tap weights that the taps amount to in the signal's band."""
        return self._beam.astype(np.complex64)

    @property
    def steering(self) -> Complexes:
        return self._filter.steering.astype(complex)

    def amend(self, status: Status) -> Status:
        """One tap's ``status``, with what no longer holds replaced. It may not even hear the signal."""
        if not self.in_use:
            return status
        signal, noise, spread = self._learnt[["signal", "noise", "dispersion"]].item()
        noise *= np.linalg.norm(self._filter.weights) ** 2
        if self._filter.loop["tapped_power"] < 2 * min(noise, 2 * spread * signal or noise):
            advice = status.advice if status.state == "no signal" else ()
            status = replace(status, state="no signal", direction_deg=None, advice=advice)
        else:
            status = replace(status, state="locked" if spread else "fallback", advice=())
        # The noise floor misses interference, and an envelope may vary by itself. They must agree.
        is_known = status.state == "locked" and spread * signal < noise
        sinr_db = -float(decibels(2 * spread)) if is_known else None
        return replace(status, sinr_db=sinr_db, advice=(self._advice(), *status.advice))

    def apply(self, x: Samples, out: BeamOutput, frozen: bool) -> None:
        """Delay ``out``, the one-tap output for ``x``, and replace it while taps are in use."""
        rho, lambda_, _, gamma, _ = self.recursion
        if rho:  # the paper's √(λ σ²) at the output, where half of the noise lies along the envelope
            gamma = (2 * lambda_ * float(self._learnt["dispersion"])) ** 0.5
        self._filter.run(x, out, gamma, frozen)

    def observe(self, x: Samples, y: Samples, one_tap: OneTap) -> bool:
        """Learn from a window and its one-tap output. True asks for a window of `WINDOW` or more at once."""
        snapshots, output = _cleaned(x, y)
        if not (output.any() and one_tap.weights.any()):
            return False
        was_in_use = self.in_use
        # One tap may have taken a jammer, so its steering vector is only the second guess at the signal's.
        # With nothing else to go by, the signal is whatever its weights let through.
        first = self.steering if was_in_use and one_tap.look is None else one_tap.look
        presumed = [guess for guess in (first, one_tap.steering) if guess is not None]
        presumed = presumed or [one_tap.weights / np.linalg.norm(one_tap.weights)]
        with np.errstate(all="ignore"):
            theirs = measure(snapshots, output, nearest_weights(snapshots, output), presumed[-1])
            if not (theirs.leak or theirs.image or was_in_use or self._is_forced):
                if len(x) >= WINDOW:  # a short window may not show a leak that is there
                    self.forget()
                return False
            theirs = theirs._replace(y=centres(output, self._count))
            is_worse = self._filter.weights.any() and self._validate(snapshots, theirs) == "worse"
            lags = self._accumulate(snapshots)
            if self._learnt["unused"] >= WINDOW or self.in_use > was_in_use:  # a start needs the level
                self._learnt["unused"] = 0
                found = design(snapshots, lags, float(self._learnt["snapshots"]), presumed)
                self._adopt(found, theirs, one_tap.unit_level, was_in_use)
        if self.in_use and not was_in_use:
            log.debug("%s", self._advice())  # the status has it, and commands log that
        elif was_in_use and not self.in_use:
            log.info("back to one tap for each antenna")
        return bool(self._learnt["snapshots"] < _ENOUGH or (is_worse and self.in_use))

    def forget(self) -> None:
        """For another signal. The outputs that the delay holds still come out."""
        self._filter.weights = np.zeros((self._count, len(self._beam)), complex)
        self._learnt[...] = self._beam[:] = 0
        self._filter.loop["in_use"] = self._filter.loop["share"] = 0

    def rewind(self) -> None:
        """The stream starts now: nothing is pending, and no change is under way."""
        self._filter.rewind()

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """A state that knows no taps leaves them to be learnt."""
        if "taps_track" in state:
            state = {**state, "taps_level": self._level, **_from_release_a4f783a(state)}
        if "taps_learnt" in state:
            restore_state(self._state_arrays(), state)

    def _state_arrays(self) -> State:
        arrays = {"lags": self._lags, "beam": self._beam, "learnt": self._learnt, "level": self._level}
        return {f"taps_{name}": values for name, values in (arrays | self._filter.state_arrays()).items()}

    def _advice(self) -> str:
        images = ", and nulling IQ images" if self._filter.loop["has_images"] else ""
        return f"using {self._count} taps for each antenna{images}"

    def _validate(self, x: Complexes, one_tap: Output) -> str:
        """Start the taps after one window in which they gain, and stop them after several with no gain."""
        learnt, loop = self._learnt, self._filter.loop
        windows = len(x) // WINDOW
        x, tapped, noise_power = centres(x, self._count), filtered(x, self._filter.weights), learnt["noise"]
        own = measure(x, tapped, self._beam, self.steering)
        verdict = "better" if self._is_forced else compare(x, own, one_tap, float(noise_power), self._count)
        change = {"better": _PATIENCE, "same": -windows, "worse": -_PATIENCE // 2}[verdict]
        learnt["patience"] = np.clip(learnt["patience"] + change, 0, _PATIENCE)
        gain, coherence = regression(one_tap.y, own.y)
        if self.in_use and coherence > 1 / 2:
            loop["turn"] = abs(gain) / gain
        noise = own.noise_share(float(noise_power))
        is_flooded = self.in_use and own.leak > noise
        if not is_flooded:  # a flooded output is no reference for the signal
            loop["one_tap_gain"] = abs(gain) ** 2 / _DECIBEL
        loop["in_use"] = learnt["patience"] > 0
        if own.image > noise / 8 and not learnt["has_images"]:  # half a decibel is worth twice the weights
            learnt["has_images"], learnt["snapshots"] = True, 0
        elif is_flooded:  # the scene has changed, so the older lags mislead
            learnt["snapshots"] = min(learnt["snapshots"], WINDOW)
        return verdict

    def _accumulate(self, x: Complexes) -> Complexes:
        """Add the window to the lags, and return them."""
        learnt = self._learnt
        z = np.hstack([x, x.conj()]) if learnt["has_images"] else x
        lags, fresh = self._lags[:, : z.shape[1], : z.shape[1]], lag_covariances(z, len(self._lags))
        # A jammer that has gone costs little to remember, but one 20 dB above all else would hardly fade.
        is_kept = np.trace(lags[0]).real < 100 * np.trace(fresh[0]).real
        learnt["snapshots"] = min(learnt["snapshots"] * is_kept + len(x), _MEMORY)
        learnt["unused"] += len(x)
        share = len(x) / learnt["snapshots"]
        lags[:] = (1 - share) * lags + share * fresh
        return lags

    def _adopt(self, found: Design, one_tap: Output, unit_level: bool, continues: bool) -> None:
        """Load new weights, at the level and phase that the signal has in the output now."""
        learnt, loop = self._learnt, self._filter.loop
        gain, coherence = regression(loop["turn"] * one_tap.y, found.output)
        if continues:
            gain = complex(np.vdot(self._beam, self.steering) / np.vdot(found.beam, self.steering))
        else:
            self._level[:], loop["glide"] = Gain(1.0).settled() if coherence > _CLEAN else Gain(1.0), 1
            if coherence < 1 / 2:  # one tap's level is not the signal's, but its noise has a fit one
                gain = np.linalg.norm(one_tap.weights) * np.exp(1j * np.angle(gain))
        power = _power_while_on(found.output)
        if found.has_modulus or power > 4 * found.noise_power * np.linalg.norm(found.weights) ** 2:
            wanted = (power if unit_level else len(found.beam)) ** -0.5 / abs(gain)
            tolerance = VARYING if unit_level and not found.has_modulus else CONSTANT
            level = Gain(*self._level).after(wanted, len(found.output), len(found.output), tolerance)
            self._level[:], gain = level._replace(gain=1), gain * level.gain
            if continues or coherence > 1 / 2:
                loop["glide"] = min(loop["glide"] / level.gain, 2)  # a blast is cut at once
            learnt["signal"] = power * abs(gain) ** 2
        # A one-tap output that is not clean has no steady level, so it stands in only for a flood.
        loop["ceiling"] = learnt["signal"] * (_DECIBEL if coherence > _CLEAN else 10)
        learnt["noise"], learnt["dispersion"] = (
            found.noise_power,
            dispersion(found.output) * found.has_modulus,
        )
        loop["scale"] = found.has_modulus / np.abs(gain * found.output).mean()
        if not continues:
            loop["tapped_power"] = loop["one_tap_power"] = power * abs(gain) ** 2
        loop["in_use"] |= self._is_forced
        self._filter.weights, self._beam[:] = found.weights * np.conj(gain), found.beam * np.conj(gain)
        self._filter.steering[:] = found.steering
        if not np.isfinite(self._filter.weights).all():  # channels that are constant have no design
            self.forget()


def _cleaned(x: Samples, y: Samples) -> tuple[Complexes, Complexes]:
    """A window and its one-tap output, with zeros for bad snapshots and lone impulses."""
    snapshots, output = x.astype(complex, order="C"), y.astype(complex)
    parts = snapshots.view(float)
    if (usable := usable_among(x, np.einsum("ij,ij->i", parts, parts))) is not None:
        snapshots[~usable] = output[~usable] = 0
    return snapshots, output


def _power_while_on(y: Complexes) -> float:
    """The mean over blocks of 64 samples, in which each counts by its power."""
    powers = np.mean(np.abs(y[: len(y) // 64 * 64].reshape(-1, 64)) ** 2, axis=1)
    return np.sum(powers**2) / np.sum(powers)


def _from_release_a4f783a(state: Mapping[str, NDArray[Any]]) -> State:
    """Its weights and lags are laid out as ours, but not its records."""
    track, loop = state["taps_track"], state["taps_loop"]
    learnt, mix = np.zeros((), _LEARNT), np.zeros(1, TAP_LOOP)
    learnt["snapshots"], learnt["patience"] = track["windows"] * WINDOW, track["in_use"] * _PATIENCE
    learnt["has_images"], learnt["signal"] = track["has_images"], track["signal_peak"]
    learnt["dispersion"] = loop["usual_gamma"].item() ** 2 / (2 * AUTO_LAMBDA)
    mix["in_use"], mix["share"], mix["turn"] = track["in_use"], loop["fade"], state["taps_turn"]
    for name in "has_images", "glide", "scale", "tapped_power":
        mix[name] = loop[name]
    return {"taps_learnt": learnt, "taps_mix": mix}
