"""Designs the tuner: one shift, low-pass filter and decimation, the same for every channel.

::

    0 dB ────────────╮                   flat within 0.02 dB to 0.5 bandwidth from the centre,
                      ╲                  and 60 dB down or more from 0.625 bandwidth on
    -60 dB             ╰─────────────    the output rate is at least 1.25 bandwidth

A sharp filter at the input's rate would need dozens of taps per sample. So a short one first
brings the rate most of the way down, and the sharp one runs after it.
"""

import math

import numpy as np

from smstream.array_types import Reals
from smstream.dsp.frontend.filters import Decimator
from smstream.dsp.frontend.settings import channel_offset
from smstream.errors import SettingError
from smstream.text import with_prefix

PASS_EDGE, STOP_EDGE = 0.5, 0.625

_ATTENUATION_DB = 70.0  # Kaiser's rule for the length is approximate, so this leaves a margin
_NARROWEST = 0.01  # of an output rate that is fixed; the sharp filter then has 3500 taps for each output


def design_tuner(
    channels: int,
    rate_hz: float,
    offset_hz: float = 0.0,
    bandwidth_hz: float | None = None,
    factors: tuple[int, int] | None = None,
) -> list[Decimator]:
    """Filters to run one after another. Together they delay by a whole number of output samples.

    ``factors``, from `decimation`, keeps the output rate that another bandwidth gave.
    """
    channel_offset(offset_hz, bandwidth_hz, rate_hz)
    if factors and bandwidth_hz and factors != decimation(rate_hz, bandwidth_hz):
        _check_room(bandwidth_hz, rate_hz, math.prod(factors))
    offset, width = offset_hz / rate_hz, (bandwidth_hz or rate_hz) / rate_hz
    passed, stopped = PASS_EDGE * width, STOP_EDGE * width
    if stopped > 0.5:
        return [Decimator(channels, np.ones(1), 1, offset)]
    coarse, fine = factors or decimation(rate_hz, bandwidth_hz)
    if coarse == 1:
        return [Decimator(channels, _low_pass(passed, stopped, fine), fine, offset)]
    # The first filter need only stop what its decimation would fold into the channel.
    first = _low_pass(passed, 1 / coarse - stopped, coarse)
    second = _low_pass(passed * coarse, stopped * coarse, fine, delay_before=len(first) // 2 // coarse)
    return [Decimator(channels, first, coarse, offset), Decimator(channels, second, fine)]


def decimation(rate_hz: float, bandwidth_hz: float | None) -> tuple[int, int]:
    """The factor of each stage: in all, nearly the most allowed, and to a whole rate if possible."""
    width = (bandwidth_hz or rate_hz) / rate_hz
    passed, stopped = PASS_EDGE * width, STOP_EDGE * width
    most = math.floor(0.5 / stopped + 1e-9)
    totals = range(most, most * 2 // 3, -1)
    splits = [(total // fine, fine) for total in totals for fine in range(2, 9) if total % fine == 0]

    def preference(split: tuple[int, int]) -> tuple[bool, int, float]:
        coarse, fine = split
        first_taps = _reach(1 / coarse - stopped - passed) if coarse > 1 else 0
        work = first_taps / coarse + _reach((stopped - passed) * coarse) / (coarse * fine)
        return rate_hz % (coarse * fine) != 0, -coarse * fine, work

    return min(splits, key=preference, default=(1, 1))


def _check_room(bandwidth_hz: float, rate_hz: float, factor: int) -> None:
    output_hz = rate_hz / factor
    least, most = _NARROWEST * output_hz, output_hz * 0.5 / STOP_EDGE if factor > 1 else rate_hz
    if not least <= bandwidth_hz <= most * (1 + 1e-9):
        low, high, given = (with_prefix(hz, "Hz") for hz in (least, most, bandwidth_hz))
        problem = f"must be {low} to {high} while the output runs at {with_prefix(output_hz, 'S/s')}"
        raise SettingError(f"{problem}, got {given}; start the beamformer again for that", "bandwidth")


def _reach(transition: float) -> int:
    """Taps on each side of the middle, for a transition band this wide in cycles per sample."""
    return math.ceil((_ATTENUATION_DB - 7.95) / (2.285 * 2 * math.pi * transition) / 2) + 1


def _low_pass(passed: float, stopped: float, factor: int, delay_before: int = 0) -> Reals:
    """A Kaiser-windowed sinc, lengthened until the delay so far is a multiple of ``factor``."""
    reach = _reach(stopped - passed)
    reach += -(reach + delay_before) % factor
    window = np.kaiser(2 * reach + 1, 0.1102 * (_ATTENUATION_DB - 8.7))
    taps = np.sinc((passed + stopped) * np.arange(-reach, reach + 1)) * window
    return taps / taps.sum()
