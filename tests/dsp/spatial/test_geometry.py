"""Every phase here is worked out by hand. The antenna nearer to a source hears it first: its phase leads."""

import numpy as np
import pytest

from smstream import UCA, ULA, AntennaArray
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError
from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings
from tests.support.environment import shared

ONE_METRE_HZ = 299_792_458
QUARTER_SQUARE = UCA(4, 0.25)  # forward, right, back, left


def built(channels=4, frequency_hz=None, recorded_m=None, **settings):
    return ArraySettings(**settings).build_array(channels, frequency_hz, recorded_m)


@pytest.mark.parametrize(
    ("array", "angle", "phases_deg"),
    [
        # The paper: -360 k d cos θ.
        (ULA(4), 60, [0, -90, -180, -270]),
        (ULA(4), 90, [0, 0, 0, 0]),
        (ULA(4), 120, [0, 90, 180, 270]),
        (ULA(3, 0.25), 0, [0, -90, -180]),
        (ULA(3, 0.125, carrier_hz=2 * ONE_METRE_HZ), 180, [0, 90, 180]),
        (AntennaArray([0, 0.5, 2]), 60, [0, -90, -360]),
        # Broadside: +360 k d sin θ.
        (ULA(4, angles="broadside"), 30, [0, 90, 180, 270]),
        (ULA(4, angles="broadside"), -30, [0, -90, -180, -270]),
        # KrakenSDR's line: -360 k d sin θ.
        (ULA(4, angles="kraken"), 30, [0, -90, -180, -270]),
        (ULA(4, angles="kraken"), 330, [0, 90, 180, 270]),
        # A circle is numbered clockwise. Kraken angles turn to the left, and broadside ones to the right.
        (QUARTER_SQUARE, 0, [90, 0, -90, 0]),
        (QUARTER_SQUARE, 90, [0, -90, 0, 90]),
        (UCA(4, 0.25, angles="broadside"), 90, [0, 90, 0, -90]),
        (UCA(4, 0.25, angles="axis"), 0, [0, -90, 0, 90]),
        # 90 cos(θ + 72 k) for five antennas. From 72 degrees, the last is the nearest.
        (built(5, ONE_METRE_HZ, array="kraken", radius=0.25), 72, [27.81, -72.81, -72.81, 27.81, 90]),
        (built(3, positions="0,0; 0.25,0; 0,0.25"), 90, [0, 0, 90]),
        (built(3, positions="0,0,0; 0.25,0,0; 0,0,7"), 180, [0, -90, 0]),
        (built(3, 1e9, spacing=0.25, units="metres", carrier=ONE_METRE_HZ), 0, [0, -90, -180]),
    ],
)
def test_phases(array, angle, phases_deg):
    expected = np.exp(1j * np.radians(phases_deg)) / np.sqrt(len(array))
    np.testing.assert_allclose(array.steering(angle), expected, atol=1e-4)


def test_broadside_angles_are_the_azimuth_of_sigmf():
    """Its antennas stand at y = 0.45, 0.15, -0.15 and -0.45 m, and an azimuth of 30 is towards -y."""
    with open_recording([shared("samples/ula4_cf32.sigmf-meta")], RecordingSettings()) as reader:
        frame = next(reader.frames(8))
    array = built(4, frame.frequency_hz, frame.positions_m, angles="broadside")
    step_deg = 360 * 0.3 * 0.5 / 0.69089  # at 433.92 MHz
    a = array.steering(30)
    np.testing.assert_allclose(np.angle(a[1:] / a[:-1], deg=True), step_deg, atol=0.01)


def test_a_given_layout_replaces_the_recorded_one():
    recorded = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    np.testing.assert_array_equal(built(3, None, recorded, spacing=0.4).positions, ULA(3, 0.4).positions)


def test_the_default_circle_has_neighbours_half_a_wavelength_apart():
    positions = built(7, array="uca").positions
    np.testing.assert_allclose(np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1), 0.5)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ULA(1), "elements must be a whole number from 2"),
        (lambda: ULA(4, -1), "spacing must be a number above 0"),
        (lambda: ULA(4, angles="brodside"), "did you mean 'broadside'"),
        (lambda: ULA(4).check_angle("look", -30), "these are 'axis' angles"),
        (lambda: ULA(4, angles="broadside").check_angle("look", 120), "at most 90"),
        (lambda: AntennaArray([[0, 0], [0, 0]]), "not all the same point"),
        (lambda: built(2, positions="0,0;1"), "the same count for every antenna"),
        (lambda: built(positions="0,0;0,1"), "lists 2 antennas, but the input has 4"),
        (lambda: built(positions="left;right"), "must look like"),
        (lambda: built(array="kraken"), "radius is needed"),
        (lambda: built(array="kraken", radius=0.2), "carrier is needed"),
        (lambda: built(array="uca", spacing=0.2), "size a circle with radius"),
        (lambda: built(1), "at least 2 channels"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(SettingError, match=message):
        attempt()


def test_elevation_shrinks_the_plane_and_brings_in_the_height():
    array = AntennaArray([(0, 0, 0), (0.5, 0, 0), (0, 0, 0.25)])
    vectors = array.steering([[0], [90]], [0, 60, 90])
    assert vectors.shape == (2, 3, 3)
    np.testing.assert_array_equal(vectors[:, 0], array.steering([0, 90]))
    turns = np.array([[0, 0.25, 0.25 * np.sin(np.pi / 3)], [0, 0, 0.25]])
    np.testing.assert_allclose(vectors[0, 1:] * np.sqrt(3), np.exp(2j * np.pi * turns), atol=1e-12)
