"""What recording programs put in a file's name because the file itself has no place for it."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from smstream.formats.base.recording import Capture

_WAVVIEWDX = r"iq_pcm16_ch(?P<channels>\d)_cf(?P<hz>\d+)_sr(?P<rate>\d+)_dt(?:(?P<utc>\d{8}-\d{6})z)?"
_GQRX = r"gqrx_(?P<utc>\d{8}_\d{6})_(?P<hz>\d+)_(?P<rate>\d+)_fc\.raw$"
_OTHERS = (
    r"(?P<utc>\d{8}T\d{6})Z_(?P<hz>\d+)_.*iq\.wav$",  # KiwiSDR
    r".*_(?P<hz>\d+)(?-i:HZ)\.wav$",  # SDRconnect
    r"(?:SDRconnect|SDRuno|SDRSharp|HDSDR|baseband)(?:_.*)?_(?P<hz>\d+k?)Hz[_.]",  # the last is SDR++
    r".*_(?P<hz>\d+(?:\.\d+)?M)_(?P<rate>\d+(?:\.\d+)?k)\.c(?:u8|s8|s16|f32)$",  # rtl_433
)


def capture_in_name(path: Path) -> Capture:
    """The rate, the frequency and the start time, as far as the name gives them."""
    matches = (re.match(pattern, path.name, re.IGNORECASE) for pattern in (_WAVVIEWDX, _GQRX, *_OTHERS))
    fields = next((match.groupdict("") for match in matches if match), {})
    time_ns = None
    with suppress(ValueError):
        start = datetime.strptime(re.sub(r"\D", "", fields.get("utc", "")), "%Y%m%d%H%M%S")
        time_ns = int(start.replace(tzinfo=UTC).timestamp()) * 10**9
    return Capture(rate_hz=_hertz(fields.get("rate")), frequency_hz=_hertz(fields.get("hz")), time_ns=time_ns)


def samples_in_name(path: Path) -> tuple[str | None, int | None]:
    """The sample format and the channel count of a headerless file."""
    if match := re.match(_WAVVIEWDX, path.name, re.IGNORECASE):
        return "ci16", int(match["channels"])
    return ("cf32", 1) if re.match(_GQRX, path.name, re.IGNORECASE) else (None, None)


def _hertz(text: str | None) -> float | None:
    return float((text or "0").lower().replace("k", "e3").replace("m", "e6")) or None
