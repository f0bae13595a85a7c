"""Just after an alarm: new weights from the few snapshots since the scene changed."""

import numpy as np

from smstream.array_types import Complexes
from smstream.dsp.auto.envelope import measure
from smstream.dsp.auto.statistics import signal_power
from smstream.dsp.auto.track import LOCKED, Track
from smstream.dsp.auto.window import Window, correlate

_LOADING = 0.02  # signal powers; keeps the signal from cancelling itself
_PRIOR = 256  # snapshots that the old weights count for
_ITERATIONS = 6
_FEW = 100  # snapshots
_PRESENT = 0.3  # of the signal's former power


def repair(track: Track, window: Window, adapted: Complexes) -> None:
    """Null what is new in ``window``. ``adapted`` is where the fast loop has taken the weights.

    The old covariance holds the weights still in every direction where the window has nothing to
    say. The first step is minimum variance at the old gain, which cannot be drawn to a jammer. The
    modulus is trusted only if that step leaves a signal.
    """
    old = track.weights
    prior = track.statistics.loaded(_LOADING * signal_power(old)) * (_PRIOR / len(window))
    inverse = np.linalg.inv(prior + window.covariance)
    held, towards_look = prior @ old, inverse @ track.steering

    def fit(cross: Complexes) -> Complexes:
        free = inverse @ (held + cross)
        return free + towards_look * np.vdot(track.steering, old - free) / np.vdot(
            track.steering, towards_look
        )

    quietest = fit(np.zeros_like(old))
    power = measure(window, quietest).power
    # Over very few snapshots a narrow jammer can cancel most of a narrow signal, but not down to the noise.
    cancellable = track.state == LOCKED and len(window) < _FEW
    present = power > (min(_PRESENT, 5 * track.noise_share) if cancellable else _PRESENT)
    track.adapting = present and track.state == LOCKED
    if not (present and track.locked_windows):
        # With no modulus to undo what it cancels of the signal, the step must be worth that.
        if power < measure(window, old).power / 2:
            track.weights = quietest
        return

    def settle(weights: Complexes) -> tuple[float, Complexes]:
        envelope = measure(window, weights)
        for _ in range(_ITERATIONS):
            weights = fit(correlate(window.planes, envelope.target) / min(np.sqrt(envelope.power), 1))
            previous, envelope = envelope, measure(window, weights)
            if abs(previous.ripple - envelope.ripple) < 0.02 * envelope.ripple:
                break
        return envelope.ripple + (envelope.power - 1) ** 2, weights

    error, track.weights = settle(quietest)
    if error > 2 * track.ripple:
        track.weights = min((error, track.weights), settle(adapted), key=lambda result: result[0])[1]
