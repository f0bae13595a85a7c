from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.settings import REQUIRED, Limits, Settings, setting


@dataclass(frozen=True, kw_only=True)
class Example(Settings):
    look: float | str = setting(REQUIRED, "Where to look.", choices=("strongest",))
    frame_size: int = setting(8, "", at_least=1)
    lambda_: float | None = setting(None, "", above=0)
    channel_map: tuple[int, ...] = setting((), "", at_least=0)
    output: Path | None = setting(None, "")
    force: bool = setting(False, "")


def test_text_and_typed_values_mean_the_same():
    typed = Example(
        look=-3.0, frame_size=4000, lambda_=2.4e6, channel_map=(1, 0), output=Path("a"), force=True
    )
    text = {
        "Look": "-3",
        "frame-size": "4k",
        "lambda": "2.4M",
        "channel_map": "1, 0",
        "output": "a",
        "force": "Yes",
    }
    assert Example.from_table(text, "here") == typed
    assert Example.from_table(typed.to_table(), "here") == typed
    assert Example(look=" Strongest").to_table() == {"look": "strongest"}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, "here: add the key 'look'. Where to look."),
        ({"lok": 1}, "here: unknown key 'lok'; did you mean 'look'"),
        ({"look": 1, "LOOK": 2}, "'look' is given twice"),
        ({"look": "strongst"}, "did you mean 'strongest'"),
        ({"look": "north"}, "look must be a number or strongest, got 'north'"),
        ({"look": "nan"}, "look must be a finite number, got nan"),
        ({"look": 1, "frame_size": 1.5}, "frame_size must be a whole number, got 1.5"),
        ({"look": 1, "frame_size": True}, "frame_size must be a whole number, got True"),
        ({"look": 1, "frame_size": 10**400}, "frame_size must be a number at least 1"),
        ({"look": 1, "lambda": 0}, "lambda must be a number above 0, got 0"),
        ({"look": 1, "channel_map": [0, -1]}, "channel_map must be a number at least 0, got -1"),
        ({"look": 1, "force": "maybe"}, "force must be true or false"),
    ],
)
def test_errors_give_the_place_the_key_and_the_fix(table, words):
    with pytest.raises(SettingError, match=words):
        Example.from_table(table, "here")


def test_a_numpy_number_out_of_range_is_shown_as_a_plain_one():
    with pytest.raises(SettingError, match=r"at most 180, got 360\.0$"):
        Limits(at_most=180).check("angle", np.float64(360))
