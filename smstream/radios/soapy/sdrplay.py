"""The gain of an SDRplay radio, whose driver has only gain reductions: a larger number is deafer."""

from typing import Any

from smstream.radios.soapy.binding import RX

HIGHEST_GAIN_DB = 50
"""What we call the gain with no reduction. It makes --gain mean about what it does on a KrakenSDR."""

_LEAST_IF_DB, _IF_SPAN_DB = 20, 39
# The reduction in each state of the LNA, below each frequency, from the SDRplay API's tables for the RSPduo.
_LNA_DB = {
    60e6: (0, 6, 12, 18, 37, 42, 61),
    420e6: (0, 6, 12, 18, 20, 26, 32, 38, 57, 62),
    1000e6: (0, 7, 13, 19, 20, 27, 33, 39, 45, 64),
    float("inf"): (0, 6, 12, 20, 26, 32, 38, 43, 62),
}


def set_gain(device: Any, channel: int, gain_db: float) -> None:
    """The IF stage is turned down first, because that costs the least sensitivity."""
    lna_db = _lna_db(device)
    reduction_db = min(max(round(HIGHEST_GAIN_DB - gain_db), 0), _IF_SPAN_DB + lna_db[-1])
    state = next(state for state, db in enumerate(lna_db) if db + _IF_SPAN_DB >= reduction_db)
    device.setGain(RX, channel, "RFGR", state)
    device.setGain(RX, channel, "IFGR", _LEAST_IF_DB + reduction_db - lna_db[state])


def gain_db(device: Any) -> float:
    lna_db = _lna_db(device)
    state = min(round(device.getGain(RX, 0, "RFGR")), len(lna_db) - 1)
    return HIGHEST_GAIN_DB - lna_db[state] - (device.getGain(RX, 0, "IFGR") - _LEAST_IF_DB)


def _lna_db(device: Any) -> tuple[int, ...]:
    return next(table for top_hz, table in _LNA_DB.items() if device.getFrequency(RX, 0) < top_hz)
