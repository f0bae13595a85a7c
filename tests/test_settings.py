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


@dataclass(frozen=True, kw_only=True)
class Tuned(Settings):
    bandwidth: float | None = setting(None, "", metavar="HZ")
    rate: float | None = setting(None, "", metavar="HZ")
    frequency: float | None = setting(None, "", metavar="HZ")
    null: tuple[float | str, ...] = setting((), "", metavar="DEG", choices=("steady",))
    duration: float | None = setting(None, "", metavar="SECONDS")
    gain: float | None = setting(None, "", metavar="DB")


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("bandwidth", "25 kHz", 25e3),
        ("bandwidth", "25\u00a0KHZ ", 25e3),
        ("bandwidth", "25Hz", 25),
        ("bandwidth", "1e3", 1e3),
        ("bandwidth", "2500.", 2500),
        ("frequency", "433.92 mhz", 433.92e6),
        ("rate", "2.4 MS/s", 2.4e6),
        ("null", "60°, \u221270 deg steady", (60, -70, "steady")),
        ("duration", "2 min", 120),
        ("gain", "-3 dB", -3),
    ],
)
def test_a_number_may_carry_its_unit(key, text, value, caplog):
    assert getattr(Tuned.from_table({key: text}, "here"), key) == value
    assert not caplog.messages


@pytest.mark.parametrize(
    ("key", "text"),
    [("rate", "2.4m"), ("rate", "2,4M"), ("bandwidth", "60°"), ("gain", "3 Hz"), ("duration", "5m")],
)
def test_another_unit_is_refused(key, text):
    with pytest.raises(SettingError, match=f"{key} must be a number.*'{text}'"):
        Tuned.from_table({key: text}, "here")


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("bandwidth", 25, "25k"),
        ("rate", "2.4", "2.4M"),
        ("rate", 250, "250k"),
        ("frequency", 433.92, "433.92M"),
        ("frequency", 7074, "7074k"),
    ],
)
def test_a_missing_prefix_gets_a_warning_with_the_likely_meaning(key, value, meant, caplog):
    assert getattr(Tuned.from_table({key: value}, "here"), key) == float(value)
    assert [
        f"here: {key} is {value} Hz" in text and f"write {meant}," in text for text in caplog.messages
    ] == [True]


def test_a_numpy_number_out_of_range_is_shown_as_a_plain_one():
    with pytest.raises(SettingError, match=r"at most 180, got 360\.0$"):
        Limits(at_most=180).check("angle", np.float64(360))
