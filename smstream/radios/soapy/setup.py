"""Sets up a SoapySDR device as an array: equal, fixed gains, and one clock for all channels."""

import time
from collections.abc import Sequence
from typing import Any

from smstream.errors import InputError, SettingError
from smstream.radios.settings import RadioSettings
from smstream.radios.soapy import sdrplay
from smstream.radios.soapy.binding import RX
from smstream.stream.frame import MAX_CHANNELS
from smstream.text import suggestion, with_prefix

_TUNE_DELAY_NS = 100_000_000
_LOCK_S = 3.0
_ROUNDING = 0.02  # of the rate. The closest common rates, 2 and 2.048 MS/s, are further apart
_ONE_CHANNEL_HINTS = {
    "rspduo": "add mode=DT to the address for both tuners",
    "pluto": "SoapyPlutoSDR has no second channel, so pipe both in from iio_readdev, as docs/radios.md shows",
}


def choose_channels(device: Any, address: str, settings: RadioSettings) -> list[int]:
    available = device.getNumChannels(RX)
    if not available:
        raise InputError(f"{address} has no receive channels; choose another device")
    if available == 1 and settings.channels != 1:
        raise one_channel_error(device, address, "offers")
    if (settings.channels or 0) > available:
        raise SettingError(f"is {settings.channels}, but the radio has {available}", "channels")
    return list(range(settings.channels or min(available, MAX_CHANNELS)))


def one_channel_error(device: Any, address: str, verb: str) -> InputError:
    hints = (hint for name, hint in _ONE_CHANNEL_HINTS.items() if is_a(device, name))
    advice = next(hints, "use a radio with several coherent channels")
    return InputError(
        f"{address}: the driver {verb} only one channel, and a beamformer needs two or more; {advice}, "
        "or give --channels 1 just to record it"
    )


def set_up(device: Any, channels: list[int], settings: RadioSettings) -> None:
    """In this order, since a new reference or rate disturbs a radio's time, and a timed tune needs that."""
    if settings.clock_source:
        device.setClockSource(_listed(settings.clock_source, device.listClockSources(), "clock_source"))
        _wait_for_lock(device, settings.clock_source)
    # A LimeSDR does not stream until it has been given a rate, even the one that it reports.
    first_rate_hz = device.getSampleRate(RX, 0)
    if not (rate_hz := settings.rate or first_rate_hz):
        raise SettingError("is needed, because this radio starts without one", "rate")
    has_automatic_gain = device.hasGainMode(RX, 0)  # SoapyUHD can answer only for its first box
    if settings.antenna:
        _choose_antenna(device, channels, settings.antenna)
    for channel in channels:
        device.setSampleRate(RX, channel, rate_hz)
        if has_automatic_gain:
            device.setGainMode(RX, channel, False)
    _check_rate(device, rate_hz, first_rate_hz)
    if settings.time_source:
        device.setTimeSource(_listed(settings.time_source, device.listTimeSources(), "time_source"))
        if device.hasHardwareTime("PPS"):
            _set_time_on_a_pulse(device, settings.time_source)
    if settings.frequency is not None:
        _tune(device, channels, settings.frequency)
        _check_frequency(device, channels, settings.frequency, rate_hz)
    if settings.gain is not None:  # last, because its range can depend on the band
        for channel in channels:
            if is_a(device, "sdrplay"):
                sdrplay.set_gain(device, channel, settings.gain)
            else:
                device.setGain(RX, channel, settings.gain)


def describe(device: Any, channels: int) -> str:
    rate, frequency = device.getSampleRate(RX, 0), device.getFrequency(RX, 0)
    gain_db = sdrplay.gain_db(device) if is_a(device, "sdrplay") else device.getGain(RX, 0)
    tuning = f"{with_prefix(rate, 'S/s', 9)} at {with_prefix(frequency, 'Hz', 9)}"
    return f"{channels} channel{'s' * (channels > 1)} of {tuning}, gain {gain_db:g} dB"


def stream_arguments(device: Any, channels: list[int], given: dict[str, str]) -> dict[str, str]:
    """A bladeRF is not given ``meta=meta``: with two channels, its time stamps make it overflow."""
    return ({"alignPhase": "true"} if len(channels) > 1 and is_a(device, "lime") else {}) | given


def hardware_time_ns(device: Any) -> int | None:
    """A bladeRF claims a clock even where it cannot read one."""
    try:
        return device.getHardwareTime() if device.hasHardwareTime() else None
    except RuntimeError:
        return None


def is_a(device: Any, name: str) -> bool:
    return name in f"{device.getDriverKey()} {device.getHardwareKey()}".lower()


def _listed(value: str, known: Sequence[str], name: str) -> str:
    """The driver's spelling of ``value``."""
    if not known:
        raise SettingError("cannot be chosen on this radio; drop it", name)
    for each in known:
        if each.lower() == value.strip().lower():
            return each
    raise SettingError(f"cannot be {value!r}; {suggestion(value, known)}", name)


def _choose_antenna(device: Any, channels: list[int], wanted: str) -> None:
    """Each tuner of an RSPduo has one port, under a name of its own."""
    ports = [device.listAntennas(RX, channel) for channel in channels]
    name = _listed(wanted, list(dict.fromkeys(port for own in ports for port in own)), "antenna")
    for channel, own in zip(channels, ports, strict=True):
        if name in own or len(own) > 1:
            device.setAntenna(RX, channel, _listed(name, own, "antenna"))


def _check_rate(device: Any, asked_hz: float, first_hz: float) -> None:
    """A driver may round a rate, or only log that it ignored it. One that cannot tell reports 0."""
    if first_hz and device.getSampleRate(RX, 0) == first_hz and abs(first_hz / asked_hz - 1) > _ROUNDING:
        asked, actual, *listed = (
            with_prefix(rate, "S/s") for rate in (asked_hz, first_hz, *device.listSampleRates(RX, 0)[:20])
        )
        advice = f"choose from {', '.join(listed)}" if listed else "SoapySDRUtil --probe lists its rates"
        raise SettingError(f"cannot be {asked}: the radio stays at {actual}; {advice}", "rate")


def _check_frequency(device: Any, channels: list[int], asked_hz: float, rate_hz: float) -> None:
    for actual_hz in (device.getFrequency(RX, channel) for channel in channels):
        if actual_hz and abs(actual_hz - asked_hz) > _ROUNDING * rate_hz:
            asked, actual = (with_prefix(hertz, "Hz", 10) for hertz in (asked_hz, actual_hz))
            advice = "SoapySDRUtil --probe shows its range"
            raise SettingError(f"cannot be {asked}: the radio is at {actual}; {advice}", "frequency")


def _wait_for_lock(device: Any, source: str) -> None:
    if source.strip().lower() == "internal" or "ref_locked" not in device.listSensors():
        return
    deadline = time.monotonic() + _LOCK_S
    while device.readSensor("ref_locked") != "true":
        if time.monotonic() > deadline:
            raise InputError(f"the radio does not lock to its {source} clock; check the reference's cable")
        time.sleep(0.05)


def _set_time_on_a_pulse(device: Any, source: str) -> None:
    """UHD waits for one pulse, so that every box is told in time for the next."""
    try:
        device.setHardwareTime(0, "UNKNOWN_PPS")
    except RuntimeError as error:
        raise InputError(
            f"cannot set the radio's time from its {source} PPS: {error}; check the cable"
        ) from None


def _tune(device: Any, channels: list[int], frequency_hz: float) -> None:
    """Tunes all channels on one clock tick, which makes their phases repeatable, if the driver can."""
    now_ns = hardware_time_ns(device) if len(channels) > 1 else None
    if now_ns is not None:
        device.setCommandTime(now_ns + _TUNE_DELAY_NS)
    try:
        for channel in channels:
            device.setFrequency(RX, channel, frequency_hz)
    finally:
        if now_ns is not None:
            device.setCommandTime(0)
            time.sleep(_TUNE_DELAY_NS / 1e9)
