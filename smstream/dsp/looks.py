"""The words that may stand in place of an angle, in a look or a null. Importing them does not load Numba."""

import re
from typing import Any

ANY = "any"
"""Whatever is on the air, burst by burst."""
ALL = "all"
"""The whole band: every station at its best, and the noise that lies under them removed."""
BELOW_NOISE = "below-noise"
"""The whole band, with everything above the noise removed."""
STEADY = "steady"
"""As a null: whatever never stops."""

WHOLE_BAND = (ALL, BELOW_NOISE)
LOOK_WORDS, NULL_WORDS = (ANY, *WHOLE_BAND), (STEADY,)

_EMITTER = re.compile(r"emitter-([1-9][0-9]{0,5})")


def emitter_number(value: Any) -> int | None:
    """The N of "emitter-N", which is the Nth strongest when it is first heard."""
    match = _EMITTER.fullmatch(value) if isinstance(value, str) else None
    return int(match[1]) if match else None


def is_word(value: Any, words: tuple[str, ...]) -> bool:
    """Whether ``value`` is one of these words, or names an emitter."""
    return isinstance(value, str) and (value in words or emitter_number(value) is not None)
