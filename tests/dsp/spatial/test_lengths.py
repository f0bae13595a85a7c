from dataclasses import replace

import pytest

from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError


@pytest.mark.parametrize(
    "written", ["25cm", "25 CM", "250mm", ".25m", "0.25 M", "2.5e-1 metres", " 9.84252in "]
)
def test_a_length_with_a_unit_is_in_metres(written):
    settings = ArraySettings(radius=written)
    assert (settings.radius, settings.units) == (pytest.approx(0.25), "metres")
    assert replace(settings) == ArraySettings.from_table(settings.to_table(), "a file") == settings


def test_wavelengths_can_be_named_too():
    assert ArraySettings(array="kraken", radius="0.4wl").build_array(5).positions[0, 0] == 0.4


@pytest.mark.parametrize(
    "written", ["0,0;0,-30cm;10cm,-0.6m", "0,0; 0,-30; 10,-60 cm", [[0, 0], [0, "-30cm"], ["0.1m", "-600mm"]]]
)
def test_positions(written):
    assert ArraySettings(positions=written) == ArraySettings(positions="0,0;0,-0.3;0.1,-0.6", units="metres")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"radius": "25 yards"}, "radius has the unknown unit 'yards'"),
        ({"radius": "cm"}, "radius must be a number"),
        ({"radius": "-3cm"}, "above 0"),
        ({"radius": "1e999cm"}, "radius must be a number"),
        ({"spacing": "25cm", "units": "wavelengths"}, "spacing names another unit"),
        ({"positions": "0,30cm,1wl"}, "mixes wavelengths"),
        ({"positions": "0,30cm,60"}, "only some lengths"),
        ({"positions": "0,1..2cm"}, "positions must"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(SettingError, match=message):
        ArraySettings(**given)
