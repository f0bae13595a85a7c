"""Trials with what receivers do to samples."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from smstream.array_types import Complexes, Reals, Samples
from smstream.sim.receivers import Receivers
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db, segment_sinrs_db
from smstream.sim.synthesis import synthesize

from .scenes import jammed, outside_main_lobe
from .signals import LENGTH, SETTLED
from .trial import Trial, against_fixed_weights, best_fixed_output

_START, _END, _SCORED = 20_000, 25_000, slice(28_000, 44_000)
DRIFT_SEGMENT = 1024
"""The signal, and how far each channel may be off frequency, in Hz at 2.4 MS/s."""

Fault = Callable[[Samples, Samples, Scene, Generator], None]
"""Spoils the snapshots in place, given the true signal too."""


def _dc_offsets(x: Samples, signal: Samples, scene: Scene, rng: Generator) -> None:
    x += (300 * rng.random(scene.channels) * np.exp(2j * np.pi * rng.random(scene.channels))).astype(x.dtype)


def _clipping(x: Samples, signal: Samples, scene: Scene, rng: Generator) -> None:
    parts = x[_START:_END].view(np.float32)
    np.clip(parts, -parts.std(), parts.std(), out=parts)


def _echo(x: Samples, signal: Samples, scene: Scene, rng: Generator) -> None:
    path = scene.antennas.steering(outside_main_lobe(rng, scene.channels, scene.wanted.angle))
    x += np.outer(np.roll(signal, rng.integers(8)), 0.5 * np.sqrt(scene.channels) * path).astype(x.dtype)


def _not_numbers(x: Samples, signal: Samples, scene: Scene, rng: Generator) -> None:
    x[_START:_END:7, 0] = np.nan
    x[_START + 1000 : _START + 1100] = np.inf
    x[_START + 2000 : _START + 2003, 1] = 1e30, 1e12, 1e9


def _impulses(x: Samples, signal: Samples, scene: Scene, rng: Generator) -> None:
    struck = x[_START:_END:300]
    struck *= 1e4 * np.exp(2j * np.pi * rng.random(struck.shape))


def _scaled(gain: float, stop: int | None = None, channels: int | None = None) -> Fault:
    def fault(x: Samples, signal: Samples, scene: Scene, rng: Generator) -> None:
        x[_START:stop, :channels] *= np.float32(gain)

    return fault


FAULTS: dict[str, Fault] = {
    "DC offsets up to 50 dB above the signal": _dc_offsets,
    "An echo 6 dB down, 0 to 7 samples late": _echo,
    "Gain step of +30 dB": _scaled(31.6),
    "Gain step of -30 dB": _scaled(1 / 31.6),
    "One channel steps by 6 dB": _scaled(2, channels=1),
    "One channel dies": _scaled(0, channels=1),
    "A spell of clipping": _clipping,
    "A run of zeros": _scaled(0, _END),
    "A run of denormals": _scaled(1e-42, _END),
    "NaN, Inf and huge values": _not_numbers,
    "Impulses 80 dB up": _impulses,
}


def fault_trial(fault: Fault, m: int, seed: int) -> Trial:
    """Loss against the fixed weights that best fit the true signal, from 3000 snapshots after the spell."""
    rng = np.random.default_rng([m, seed])
    # One degree of freedom stays free, for the offsets or the dead channel.
    scene = jammed(rng, m, jammers=int(rng.integers(1, min(m - 2, 3) + 1)), length=_SCORED.stop)
    x, signal = synthesize(scene)
    fault(x, signal, scene, rng)
    loss_db = against_fixed_weights(x, signal, _SCORED.start)
    return Trial(x, scene.antennas, scene.wanted.angle, loss_db, _SCORED.start)


def drift_trial(waveform: str, drift_hz: float, seed: int) -> tuple[Trial, Reals]:
    """Two losses against the best fixed weights on locked channels: with one gain, and by segments.

    A rotation that all channels share is a carrier offset, which no blind method can know. Only the first
    score counts it. Also returns the losses of those best weights under that rotation alone.
    """
    emitters = (
        Emitter(angle=65, waveform=waveform, offset=1e4),
        Emitter(angle=120, power_db=20, waveform="flat-noise"),
    )
    scene = Scene(
        channels=4,
        emitters=emitters,
        noise_db=-15,
        phase_error_deg=10,
        rate=2.4e6,
        drift=drift_hz,
        length=LENGTH,
        seed=seed,
    )
    x, signal = synthesize(scene)

    def sinrs_db(y: Complexes) -> Reals:
        scored = y[SETTLED:], signal[SETTLED:]
        return np.array([output_sinr_db(*scored), segment_sinrs_db(*scored, DRIFT_SEGMENT).mean()])

    best = best_fixed_output(*synthesize(scene.without_faults()))
    shared = np.exp(2j * np.pi * Receivers(scene).drifts_hz.mean() / scene.rate * np.arange(LENGTH))
    best_db = sinrs_db(best)
    trial = Trial(x, scene.antennas, scene.wanted.angle, lambda y: best_db - sinrs_db(y), SETTLED)
    return trial, trial.loss_db(best * shared)
