"""How the signal behaves over time. That decides where the paper's loop runs, and what moves the level."""

from typing import NamedTuple

from smstream.dsp.auto.envelope import Envelope
from smstream.dsp.auto.level import CONSTANT, STEADY, VARYING, Tolerance
from smstream.dsp.separation.components import Component

FAINT = 0.2
"""The noise share above which a signal is hard to tell from the noise."""

# All three are snapshots.
_LAPSE = 12_288  # for which a lost modulus is expected back, as after a spell of clipping
_PROBATION = 2**17
_STEADY_AGAIN = 2**22  # after which a signal that once swung is held to its level again
_PEAK_FADES = 0.9  # at each window


class Character(NamedTuple):
    envelope: Envelope = Envelope()
    has_modulus: bool = False
    is_real_valued: bool = False
    correlation_time: float = 1.0
    coherence_time: float = 1.0
    steady_for: int = _STEADY_AGAIN
    """Snapshots since the signal last swung or fell silent."""
    probation: int = 0
    """Snapshots for which it must still keep a modulus before the loop may run. AM has one in a lull."""
    lapsed: int = _LAPSE
    """Snapshots examined since the loop last ran on a signal that was not faint."""

    @property
    def holds_modulus(self) -> bool:
        """Whether the paper's loop may run. Anywhere else it would flatten the signal, or raise a jammer."""
        return self.has_modulus and not self.probation

    @property
    def has_lapsed(self) -> bool:
        return 0 < self.lapsed < _LAPSE

    @property
    def tolerance(self) -> Tolerance:
        if self.steady_for < _STEADY_AGAIN:
            return VARYING
        return CONSTANT if self.holds_modulus else STEADY

    def after(
        self, component: Component, envelope: Envelope, fresh: int, elapsed: int, size: float
    ) -> "Character":
        """After a window with ``fresh`` new snapshots, in which the signal is ``size`` times as large."""
        has_modulus = component.has_modulus and envelope.fits_bound
        now = self._replace(
            envelope=envelope,
            has_modulus=has_modulus,
            is_real_valued=component.is_real_valued,
            correlation_time=component.correlation_time,
            steady_for=0 if envelope.swings else self.steady_for + elapsed,
            probation=max(self.probation - elapsed, 0) if has_modulus else _PROBATION,
        )
        if has_modulus or self.lapsed >= _LAPSE:
            now = now._replace(coherence_time=component.coherence_time)
        if now.tolerance is VARYING:  # the window may hold only a lull
            peak = max(envelope.peak, _PEAK_FADES * self.envelope.peak / size**2)
            now = now._replace(envelope=envelope._replace(peak=peak))
        is_held = now.holds_modulus and component.noise_share < FAINT
        return now._replace(lapsed=0 if is_held else self.lapsed + fresh)

    def after_silence(self, fresh: int) -> "Character":
        return self._replace(steady_for=0, probation=_PROBATION, lapsed=self.lapsed + fresh)
