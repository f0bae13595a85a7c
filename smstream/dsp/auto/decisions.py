"""What a window means: whether to refit, acquire afresh, or fall back."""

from smstream.array_types import Complexes
from smstream.dsp.auto.acquisition import acquire
from smstream.dsp.auto.envelope import measure
from smstream.dsp.auto.fallback import fall_back
from smstream.dsp.auto.refit import refit
from smstream.dsp.auto.repair import repair
from smstream.dsp.auto.track import ACQUIRING, FALLBACK, LOCKED, Track
from smstream.dsp.auto.window import Window
from smstream.dsp.spatial.geometry import AntennaArray

# A clean constant modulus has a cumulant of 1, and 0.58 at an SINR of 5 dB. Noise has about 0.
_WORTH_A_SEARCH = 0.3
_LOCK = 0.4
_LOCK_AGAINST_EVIDENCE = 0.7  # a search finds some modulus in any short run of a narrow Gaussian signal
_SILENT = 0.25  # of the signal's power
_NARROW = 0.5  # persistence at which a short window holds only a few independent samples
_SEARCH_EVERY = 16  # windows, in case minimum variance is hiding a signal


def learn(track: Track, array: AntennaArray, window: Window, relocate: bool) -> bool:
    """Act on a whole window. Returns whether that took a search."""
    track.windows += 1
    envelope = measure(window, track.weights)
    changed = not track.explains(envelope)
    if track.state == LOCKED:
        lock_holds = not changed and refit(track, array, window, envelope, relocate)
        if lock_holds:
            track.unsure = False
            return False
        changed = True
    fell_silent = track.had_signal and envelope.power < _SILENT
    overdue = track.windows % _SEARCH_EVERY == 0
    track.unsure = envelope.persistence > _NARROW
    search = (changed and not fell_silent) or envelope.cumulant > _WORTH_A_SEARCH or overdue
    known_gaussian = not changed and track.state == FALLBACK and track.ripple > 0.8
    if not (search and acquire(track, array, window, _LOCK_AGAINST_EVIDENCE if known_gaussian else _LOCK)):
        fall_back(track, array, window, changed)
    return search


def glance(track: Track, array: AntennaArray, window: Window, adapted: Complexes) -> bool:
    """Act on the start of a window, so that the output need not wait for the rest of it.

    Returns true if the lock is as good as before.
    """
    envelope = measure(window, track.weights)
    unchanged = track.explains(envelope)
    # A new level with the old ripple may be a jammer in a side lobe, in place of the signal.
    if unchanged and track.state == LOCKED and (envelope.power - 1) ** 2 < 2 * track.ripple:
        return True
    if track.had_signal:
        repair(track, window, adapted)
    elif not unchanged and len(window) >= 4 * len(array):
        fall_back(track, array, window, changed=True)
        track.state, track.had_signal = ACQUIRING, False
    return False
