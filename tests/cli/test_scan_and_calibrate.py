import json

import numpy as np
import pytest

from smstream import UCA
from smstream.errors import InputError, OutputError, SettingError
from smstream.flow.tasks.calibrate import CalibrateSettings, calibrate_input
from smstream.flow.tasks.scan import ScanSettings, scan_input
from smstream.sim.scores import segment_score_db
from tests.support.captures import LAGS_OF_59, band_noise, capture, gaussian, plane_wave
from tests.support.environment import ROOT, shared
from tests.support.heimdall import HeimdallServer, frame_bytes
from tests.support.processes import smstream
from tests.support.recordings import save_sigmf

RNG = np.random.default_rng(0)
NOISE = 0.1 * gaussian(RNG, 20_000, 5)
SIGNAL = band_noise(RNG, 20_000).astype(np.complex64)


def at(angle):
    return (SIGNAL * plane_wave(angle, 5) + NOISE).astype(np.complex64)


def angles(*inputs, **settings):
    return [
        round(emitter.angle_deg) for emitter in scan_input(ScanSettings(inputs=inputs, **settings)).emitters
    ]


@pytest.fixture
def saved(tmp_path):
    def save(x, name="x.npy"):
        np.save(tmp_path / name, x.astype(np.complex64))
        return tmp_path / name

    return save


def test_the_table_and_the_plot(saved, tmp_path):
    result = smstream("scan", saved(at(60)), "--angles", "broadside", "--plot", tmp_path / "scan.png")
    direction, power_db, snr_db, fit = map(float, result.stdout.splitlines()[1].split())
    assert (direction, fit, result.stderr) == (-30, 1, "")
    assert (power_db, snr_db) == pytest.approx((0, 20), abs=0.3)
    assert "a line of 5 antennas with a spacing of 0.5 wavelengths (by default)" in result.stdout
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")


def test_json_of_one_channel_of_a_circle():
    scene = ROOT / "examples/scenes/narrowband.toml"
    found = json.loads(smstream("scan", scene, "--tune", "300k", "--bandwidth", "25k", "--json").stdout)
    assert found["angles"] == "kraken"
    assert [emitter["angle_deg"] for emitter in found["emitters"]] == pytest.approx([150, 40], abs=4)


def test_the_flags_of_a_whole_band_scan_extract_each_emitter(tmp_path):
    scene, plot = ROOT / "examples/scenes/narrowband.toml", tmp_path / "band.png"
    found = json.loads(
        smstream("scan", scene, "--whole-band", "--samples", 70_000, "--json", "--plot", plot).stdout
    )
    assert [e["frequency_hz"] for e in found["emitters"]] == pytest.approx(
        [433.42e6, 434.22e6, 434.22e6], abs=3e3
    )
    assert "radius of 25 cm" in found["array"]
    assert plot.read_bytes().startswith(b"\x89PNG")
    for emitter in found["emitters"]:
        _, tune, _, bandwidth, _, look = emitter["flags"].split()
        again = scan_input(
            ScanSettings(inputs=scene, tune=tune, bandwidth=bandwidth, samples=70_000)
        ).emitters
        match = min(again, key=lambda each: abs(each.angle_deg - float(look)))
        assert (match.angle_deg, match.power_db) == pytest.approx((float(look), emitter["power_db"]), abs=1.5)


@pytest.mark.parametrize("whole_band", [False, True])
@pytest.mark.parametrize(
    ("name", "look"), [*((f"tones/at_{a}", 90 + a) for a in (-20, 0, 20, 30, 40, 60)), ("wifi/samples", 117)]
)
def test_one_real_emitter_gets_one_row(name, look, whole_band):
    assert angles(shared(f"recordings/{name}.mat"), whole_band=whole_band, rate=1e6) == pytest.approx(
        [look], abs=6
    )


def test_an_echo_is_named_and_is_no_row(saved):
    x = at(60) + 0.5 * np.roll(SIGNAL, 40) * plane_wave(115, 5)
    lines = smstream("scan", saved(x)).stdout.splitlines()
    assert (lines[1].split()[0], lines[2]) == ("60.0", "")
    assert lines[3].endswith("at 115.0° is an echo of the emitter at 60.0°.")


@pytest.mark.parametrize(
    ("layout", "said"),
    [
        ({"radius": 25}, "cannot be right: it is a circle of 5 antennas with a radius of 25 wavelengths"),
        ({"array": "kraken", "radius": 25, "carrier": 433e6}, "radius of 25 m, which is 36.1 wavelengths"),
        ({"radius": "2.5mm", "carrier": 433e6}, "all directions look alike"),
        ({"radius": 0.25}, "fit one 1.7 times its size"),
        ({"radius": 0.45, "carrier": 433e6}, "--carrier has no effect"),
        ({"radius": "31cm", "carrier": 433e6}, None),
    ],
)
def test_a_geometry_that_cannot_be_right_gets_a_warning(saved, caplog, layout, said):
    angles(saved(SIGNAL * UCA(5, 0.45).steering(70) + NOISE), **layout)
    assert [said in message for message in caplog.messages] == [True] * bool(said)


def test_the_bad_real_capture_works_once_it_is_calibrated(tmp_path):
    path, calibration = shared("recordings/signal59.mat"), tmp_path / "array.toml"
    assert angles(path) == pytest.approx([90], abs=4)
    table = smstream("calibrate", path, "--look", 90, "-o", calibration).stdout.splitlines()[1:10]
    assert [round(float(row.split()[1])) for row in table] == LAGS_OF_59
    assert angles(path, calibration=calibration) == [90]
    result = smstream("process", path, "--look", 90, "--calibration", calibration, "-o", tmp_path / "y.npy")
    assert "out of step" not in result.stderr
    # The reference is one antenna, whose own noise limits the score. The correction delays it by 13.
    assert segment_score_db(np.load(tmp_path / "y.npy")[13:], capture(59)[:-13, 8]) > 20


def test_a_calibration_at_one_angle_serves_for_another(saved, tmp_path, caplog):
    errors, path = np.exp(2j * np.pi * np.arange(5) ** 2 / 5), tmp_path / "array.toml"
    reversed_at = [saved((at(angle) * errors)[:, ::-1], f"{angle}.npy") for angle in (70, 125)]
    calibrate_input(CalibrateSettings(inputs=reversed_at[0], channel_map="4,3,2,1,0", look=70, output=path))
    assert angles(reversed_at[1], channel_map="4,3,2,1,0", calibration=path) == [125]
    assert not caplog.text
    angles(reversed_at[1])
    assert "do not fit this array" in caplog.text


def test_skip_samples_and_retunes_choose_the_excerpt(saved, tmp_path):
    x = np.vstack([at(60), at(100)])
    path = saved(x)
    assert sorted(angles(path)) == [60, 100]
    assert angles(path, samples=20_000) == [60]
    assert angles(path, skip=20_000) == [100]
    captures = [{"frequency": 1e8}, {"sample_start": 20_000, "frequency": 2e8}]
    assert angles(save_sigmf(tmp_path / "retuned", x, captures, channels=5)) == [60]


def test_a_dc_offset_is_pointed_out_and_can_be_blocked(saved, caplog):
    path = saved(at(60) + 10)
    assert angles(path, dc_block=True) == [60]
    assert not caplog.text
    angles(path)
    assert "add --dc-block" in caplog.text


def test_both_listen_to_a_radio():
    frames = [frame_bytes(at(60), index=index) for index in range(2)]
    with HeimdallServer(frames) as server:
        assert angles(server.address, samples=30_000, array="ula") == [60]
    with HeimdallServer(frames) as server:
        errors = calibrate_input(CalibrateSettings(inputs=server.address, samples=30_000))
    assert errors[1].phase_deg == pytest.approx(-90, abs=1)


def test_refusals(saved):
    path = saved(at(60))
    with pytest.raises(SettingError, match="skip must be below the 20,000 snapshots"):
        angles(path, skip=20_000)
    with pytest.raises(SettingError, match="emitters must be below the number of antennas"):
        angles(path, emitters=5)
    with pytest.raises(SettingError, match="rate is needed to tell frequencies"):
        angles(path, whole_band=True)
    with pytest.raises(InputError, match="whole band needs 512 snapshots"):
        angles(path, whole_band=True, rate=1e6, samples=100)
    with pytest.raises(InputError, match="needs 20 snapshots"):
        angles(path, samples=7)
    with pytest.raises(OutputError, match="is the input"):
        calibrate_input(CalibrateSettings(inputs=path, output=path, force=True))
    with pytest.raises(OutputError, match="add --force"):
        calibrate_input(CalibrateSettings(inputs=path, output=saved(NOISE, "other.npy")))
    with pytest.raises(SettingError, match="tune needs bandwidth"):
        CalibrateSettings(inputs=path, tune=1000)
