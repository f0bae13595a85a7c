"""Decides when to survey the channels, and when taps take over from one tap."""

import logging
from contextlib import suppress

import numpy as np

from smstream.array_types import Complexes, Samples
from smstream.dsp.auto.level import VARYING
from smstream.dsp.bounds import Recursion
from smstream.dsp.decibels import decibels
from smstream.dsp.interface import State
from smstream.dsp.spacetime import level
from smstream.dsp.spacetime.design import LAGS_PER_TAP
from smstream.dsp.spacetime.evidence import WORTH, find_leaks
from smstream.dsp.spacetime.filter import TapFilter
from smstream.dsp.spacetime.lags import lag_covariances
from smstream.dsp.spacetime.report import Findings, advice
from smstream.dsp.spacetime.signal_model import OneTap, has_jammer
from smstream.dsp.spacetime.survey import Survey, cleaned, spoils, survey
from smstream.dsp.spacetime.tapped import centres, filtered, with_conjugates

log = logging.getLogger(__name__)

WINDOW = 4096
"""Snapshots in a survey."""
_MEMORY = 32  # windows
EAGER = 8
"""Windows taken with no gap between them, while the weights improve fastest."""
_TRIAL = 5  # windows that taps get to show a gain, of which some may fall between bursts
_LONGEST_GAP = 2**24
_LONGEST_BUSY_GAP = 2**18
_WINS, _LOSSES = 2, 6  # surveys in a row that start the taps, and that stop them
_MARGIN_DB = 2.0  # on real captures one survey's gain scatters by a decibel
_CHANGE = 2.0  # a rise in power by this factor is a new scene
_PEAK_DECAY, _SIGNAL_DECAY = 0.99, 0.9  # at each probe, and at each survey
_COST = 131_072  # snapshots that earn one design for 75 weights, which holds the speed in any scene
_SAVINGS = 32.0  # designs

_TRACK = np.dtype(
    [
        ("in_use", "?"),
        ("has_images", "?"),
        ("has_signal", "?"),
        ("windows", "f8"),  # in the accumulated lags
        ("streak", "i8"),  # surveys in a row that spoke for a change-over
        ("margin", "f8"),  # the sum of the dB by which they passed the mark
        ("gap", "i8"),
        ("wait", "i8"),  # snapshots before the next survey starts
        ("credit", "f8"),  # designs that may be made
        ("peak", "f8"),  # of the input power
        ("signal_peak", "f8"),  # of the output power
        ("gain", "f8"),
        ("sinr", "f8"),
        ("noise", "f8"),  # at the output
        ("match_error", "c16"),  # the measured ratio of the outputs over the one that the weights imply
    ]
)


class TapTracker:
    """Keeps ``filter`` loaded with the best weights known, and fades it in and out."""

    def __init__(self, m: int, taps: int, is_forced: bool, unit_level: bool, recursion: Recursion) -> None:
        self._m, self._taps, self._is_forced, self._unit_level = m, taps, is_forced, unit_level
        self.filter = TapFilter(m, taps, recursion)
        self._lags = np.zeros((LAGS_PER_TAP * taps, 2 * m, 2 * m), complex)
        self._weights = np.zeros((taps, 2 * m), complex)
        self._beam = np.zeros(m, complex)
        self._reference = np.zeros(m, complex)  # the signal's steering vector, scaled for a gain of 1
        self._track = np.zeros((), _TRACK)
        self._track["credit"], self._track["wait"] = _SAVINGS, WINDOW // 2  # one tap needs time to settle

    @property
    def in_use(self) -> bool:
        return bool(self._track["in_use"])

    @property
    def wait(self) -> int:
        """Snapshots before the next window should start."""
        return int(self._track["wait"])

    @property
    def beam(self) -> Samples:
        """(m,) the one-tap weights that the taps amount to in the signal's band."""
        return self._beam.astype(np.complex64)

    @property
    def steering(self) -> Complexes:
        return self._reference / np.linalg.norm(self._reference)

    @property
    def is_heard(self) -> bool:
        """Whether the taps are in use, or still fading out."""
        return self.in_use or bool(self.filter["fade"])

    @property
    def is_calm(self) -> bool:
        """Whether surveys have long found nothing to do."""
        return int(self._track["gap"]) > _LONGEST_BUSY_GAP

    @property
    def findings(self) -> Findings:
        has_images, gain, sinr = (self._track[name].item() for name in ("has_images", "gain", "sinr"))
        if power := self.filter["tapped_power"].real:  # bursts come and go between surveys
            now = power / float(self._track["noise"]) - 1
            sinr = now if (now > 1) != (sinr > 1) else sinr
        return Findings(self._taps, has_images, gain, sinr, bool(self.filter["scale"]), self._reference)

    def settle(self, x: Samples) -> None:
        """Make ready for a stream that starts with ``x``: no fade is under way, and the level suits it."""
        self.filter.restart(fade=self.in_use)
        if self.in_use and self._unit_level and not self.filter["scale"] and self._track["has_signal"]:
            y = filtered(cleaned(x, x[:, 0])[0], self._held())
            gain = level.settled_correction(y)
            self._weights *= gain
            self._beam *= gain
            self._reference /= gain
            self._track["noise"] *= gain**2
            self._track["signal_peak"] = peak = level.peak_power(gain * y)
            self.filter.load(self._held(), self.steering, 0, 0)
            self.filter.set(
                match=self.filter["match"] * gain,
                least_power=peak * bool(self.filter["least_power"]),
            )

    def hurry(self) -> None:
        """Survey as soon as the speed allows."""
        self._track["gap"], self._track["wait"] = 0, self._hold_off()

    def state_arrays(self) -> State:
        own = {"lags": self._lags, "weights": self._weights, "beam": self._beam, "reference": self._reference}
        return {**own, "track": self._track, **self.filter.state_arrays()}

    def probe(self, x: Samples, weights: Complexes | None, passed: int) -> None:
        """Bring the next survey forward if a few snapshots show a new scene. ``weights`` are one tap's."""
        track = self._track
        power = float(np.vdot(x, x).real)
        peak = _PEAK_DECAY * float(track["peak"])
        is_new = power > _CHANGE * peak > 0
        track["peak"] = power if peak < power < np.inf else peak
        self._pass(passed)
        if weights is not None and self.in_use:
            is_new |= self.filter["guarded"].real > passed / 16
            self.filter.set(guarded=0)
            self._match(weights)
        if is_new:
            self.hurry()

    def review(self, window: Samples, output: Samples, one_tap: OneTap, passed: int) -> None:
        """Learn from a ``window`` and its one-tap ``output``, and set the wait for the next."""
        self._pass(passed)
        x, y = cleaned(window, output)
        is_urgent = False
        if x.any() and y.any() and one_tap.weights.any():
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # skips a degenerate window
                is_urgent = self._study(x, y, one_tap)
        if self.in_use and not self.filter["fade"]:
            self.filter.remember(window)
        self.filter.set(guarded=0)
        track = self._track
        longest = _LONGEST_BUSY_GAP if self.in_use else _LONGEST_GAP
        growth = 2 if self.in_use else 4
        if not is_urgent:
            track["gap"] = min(max(growth * track["gap"], 2 * WINDOW), longest)
        elif self.in_use:
            track["gap"] = 0
        track["wait"] = max(0 if is_urgent else track["gap"], self._hold_off())

    def _study(self, x: Samples, y: Complexes, one_tap: OneTap) -> bool:
        """Returns whether the next window is wanted at once."""
        track = self._track
        is_jammed = has_jammer(float(np.vdot(x, x).real), float(np.vdot(y, y).real), one_tap.weights)
        screened = find_leaks(x, y, one_tap.weights, one_tap.presumed) if is_jammed else None
        leaks = bool(screened and (screened.filtered or screened.image))
        if not (self.in_use or self._is_forced or leaks):
            self._weights[:] = track["streak"] = track["margin"] = track["windows"] = track["has_images"] = 0
            return False
        if not track["has_images"] and self._taps_leak_image(x):
            track["has_images"], track["windows"] = True, 0
        fresh = lag_covariances(with_conjugates(x) if track["has_images"] else x, len(self._lags))
        one_tap = one_tap._replace(has_veto=one_tap.has_veto or not leaks)
        track["credit"] -= 1
        found = survey(x, y, self._accumulate(fresh), fresh, one_tap, self._held())
        is_on_trial = leaks and bool(track["windows"] < _TRIAL)
        if found is None or (screened and not self._is_forced and spoils(found, y, one_tap, screened)):
            return is_on_trial
        is_first, was_in_use = not self._weights.any(), self.in_use
        if not is_first or self._is_forced:
            self._decide(found.gain if is_jammed else min(found.gain, 1))
        self._adopt(found, y, one_tap, continues=was_in_use)
        if not self.in_use:
            return is_on_trial or bool(track["streak"])
        if found.loss > _CHANGE**2:
            track["windows"] = min(track["windows"], 2)
        return bool(track["windows"] < EAGER)

    def _held(self) -> Complexes:
        return self._weights if self._weights[:, self._m :].any() else self._weights[:, : self._m]

    def _taps_leak_image(self, x: Samples) -> bool:
        """Only an image that the taps cannot null is worth twice the weights."""
        if not self._weights.any():
            return False
        return find_leaks(
            centres(x, self._taps), filtered(x, self._held()), self._beam, self._reference
        ).image

    def _accumulate(self, fresh: Complexes) -> Complexes:
        track, channels = self._track, fresh.shape[1]
        lags = self._lags[:, :channels, :channels]
        before, now = np.trace(lags[0]).real, np.trace(fresh[0]).real
        # An old jammer costs little to remember, so a fall must be far larger than a rise to count.
        is_same_scene = before / _CHANGE**6 < now < _CHANGE * before
        track["windows"] = min(track["windows"] + 1, _MEMORY) if is_same_scene else 1
        lags[:] = lags * (1 - 1 / track["windows"]) + fresh / track["windows"]
        return lags

    def _decide(self, gain: float) -> None:
        """Start above a gain of 1 dB, and stop below half of that."""
        track, in_use = self._track, self.in_use
        if self._is_forced:
            track["in_use"] = True
            return
        track["streak"] = track["streak"] + 1 if (gain < WORTH**0.5 if in_use else gain > WORTH) else 0
        track["margin"] = (track["margin"] + decibels(gain / WORTH)) * bool(track["streak"])
        has_won = track["streak"] >= _WINS and track["margin"] >= _MARGIN_DB
        if not (track["streak"] >= _LOSSES if in_use else has_won):
            return
        if in_use and gain > 1 / WORTH and not self._levels_agree():
            return  # one tap has yet to find its level again, and taps do no harm meanwhile
        track["in_use"], track["streak"], track["margin"], track["gain"] = not in_use, 0, 0, gain
        log.info(
            "%s",
            "back to one tap for each antenna: more taps no longer gain" if in_use else advice(self.findings),
        )

    def _levels_agree(self) -> bool:
        """Whether one tap will leave its level as it is, so that a fixed factor can make it the taps'."""
        return abs(float(decibels(abs(self.filter["match"]) ** 2))) < VARYING.error_db

    def _adopt(self, found: Survey, y: Complexes, one_tap: OneTap, *, continues: bool) -> None:
        """Take the new weights, at the level and phase that the signal has in the output now."""
        track, y = self._track, centres(y, self._taps)
        gain = level.continuing_gain(found, self._reference) if continues else None
        if gain is None:
            gain = level.starting_gain(
                found, y * self.filter.turn, one_tap.weights, unit_level=self._unit_level
            )
            self._reference[:] = track["signal_peak"] = 0
        peak = max(level.peak_power(gain * found.output), _SIGNAL_DECAY * float(track["signal_peak"]))
        correction = level.unit_correction(found, gain, peak) if self._unit_level else 1.0
        gain, track["signal_peak"], track["sinr"] = gain * correction, peak * correction**2, found.sinr
        track["has_signal"], track["noise"] = found.has_signal, found.noise * abs(gain) ** 2
        self._weights[:] = 0
        self._weights[:, : found.weights.shape[1]] = found.weights * np.conj(gain)
        self._beam[:] = found.beam * np.conj(gain)
        steering = found.anchor if found.has_signal or not self._reference.any() else self._reference
        self._reference[:] = steering / np.vdot(self._beam, steering)
        self.filter.load(self._held(), found.anchor, found.modulus * abs(gain), found.gamma)

        ratio, coherence = level.regression(y, gain * found.output)
        track["match_error"] = np.vdot(one_tap.weights, self._reference) / ratio if coherence > 1 / 2 else 1
        self._match(one_tap.weights)
        if continues and not self.in_use:
            self.filter.turn[:] = self.filter["match"] / (
                1 if self._levels_agree() else abs(self.filter["match"])
            )
        # A one-tap output that is far from clean has no steady level. It stands in only for a flood.
        least_power = 0 if coherence > 0.8 else float(track["signal_peak"])
        glide = (self.filter["glide"].real if continues else 1) / correction
        self.filter.set(fade_to=self.in_use, least_power=least_power, glide=glide)

    def _match(self, weights: Complexes) -> None:
        gain = complex(np.vdot(weights, self._reference))
        if abs(gain) > 1e-6:
            self.filter.set(match=complex(self._track["match_error"]) / gain)

    def _pass(self, snapshots: int) -> None:
        track = self._track
        track["wait"] = max(int(track["wait"]) - snapshots, 0)
        track["credit"] = min(float(track["credit"]) + snapshots / self._price(), _SAVINGS)

    def _price(self) -> float:
        return _COST * max(self._taps * self._m * (2 if self._track["has_images"] else 1) / 75, 1) ** 1.5

    def _hold_off(self) -> int:
        """Snapshots until a design is paid for."""
        return int(max(1 - float(self._track["credit"]), 0) * self._price())
