import numpy as np
import pytest

from smstream.flow.tasks.listen.stations import Band, StationList
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import SceneStream

RATE = 480_000
TUNE = "E4 G4 C5 G4"


def listed(*emitters, centre_hz=None, scans=1, seed=0, spoil=lambda x: None):
    scene = Scene(channels=4, rate=RATE, noise_db=0, random_response=0.5, seed=seed, emitters=emitters)
    stream, stations = SceneStream(scene), StationList()
    for _ in range(scans):
        spoil(x := stream.read(2**16).x)
        stations.scan(x, Band(RATE, centre_hz))
    return stations.listed


def fm(angle, offset, power_db, **more):
    return Emitter(
        angle=angle, offset=offset, power_db=power_db, waveform="fm", samples_per_symbol=40, **more
    )


def test_two_stations_on_one_channel_are_two_rows_with_one_frequency():
    rows = listed(fm(50, 100e3, 5), fm(120, 100.2e3, 15), fm(90, -62.5e3, 0), centre_hz=145e6, scans=2)
    assert [row[:4] for row in rows] == [
        (-62.5e3, 12.5e3, 1, "fm"),
        *((100e3, 12.5e3, n, "fm") for n in (1, 2)),
    ]
    assert rows[1].snr_db - rows[2].snr_db == pytest.approx(10, abs=2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("sent", "centre_hz", "demod"),
    [
        ({"waveform": "fm", "samples_per_symbol": 40}, 7e6, "fm"),  # against the band plan
        ({"waveform": "fm", "samples_per_symbol": 40, "melody": TUNE}, None, "fm"),
        ({"waveform": "fm", "samples_per_symbol": 3}, 100e6, "wfm"),
        ({"waveform": "am", "melody": TUNE}, 145e6, "am"),
        ({"waveform": "am", "samples_per_symbol": 75}, None, "am"),
        ({"waveform": "tone"}, 120e6, "am"),
        ({"waveform": "tone"}, 145e6, "fm"),
        ({"waveform": "ssb", "samples_per_symbol": 75}, 14e6, "usb"),
        ({"waveform": "ssb", "samples_per_symbol": 75}, 7e6, "lsb"),
    ],
)
def test_the_mode_is_guessed_from_the_signal_and_then_from_the_band_plan(sent, centre_hz, demod, seed):
    (row,) = listed(Emitter(angle=70, offset=50e3, power_db=15, **sent), centre_hz=centre_hz, seed=seed)
    assert row.demod == demod
    assert row.offset_hz == 50e3 or demod == "lsb"  # the scene sends an upper sideband


def test_a_wide_jammer_outranks_a_narrow_station_within_the_tuners_channel():
    jammer = Emitter(angle=130, offset=50e3, power_db=20, waveform="flat-noise", samples_per_symbol=12)
    rows = listed(Emitter(angle=60, offset=50e3, power_db=10, waveform="tone"), jammer)
    assert {row.bandwidth_hz > 20e3: row.rank for row in rows} == {True: 1, False: 2}


def test_a_station_that_falls_silent_keeps_its_row_for_a_while():
    pair = fm(50, 100e3, 15, stop=2**16), fm(120, 100e3, 5)
    assert [(row.is_quiet, row.power > 10) for row in listed(*pair, scans=2)] == [
        (True, True),
        (False, False),
    ]
    assert [row.rank for row in listed(*pair, scans=16)] == [1]


def test_a_channel_at_the_edge_is_narrowed_to_fit_the_band():
    (row,) = listed(Emitter(angle=70, offset=238e3, power_db=10, waveform="tone"))
    assert row.offset_hz + row.bandwidth_hz / 2 <= RATE / 2
    assert abs(row.offset_hz - 238e3) < row.bandwidth_hz / 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("where", "value", "count"), [(np.s_[100], np.inf, 1), (np.s_[:, 0], 0, 1), (..., 0, 0)]
)
def test_bad_samples_a_dead_channel_and_silence_do_not_stop_a_scan(where, value, count):
    assert len(listed(fm(50, 100e3, 10), spoil=lambda x: x.__setitem__(where, value))) == count
