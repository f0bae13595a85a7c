"""Real programs decode from a cleaned band what they cannot from one antenna."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from smstream.flow.tasks.process import ProcessSettings, process_file
from tests.support import transmitters
from tests.support.backend import framed, record
from tests.support.environment import require
from tests.support.processes import PATIENCE_S
from tools import whole_band
from tools.whole_band import SKY_RATE_HZ, gaussian

GNSS_SDR = """[GNSS-SDR]
GNSS-SDR.internal_fs_sps={rate}
SignalSource.implementation=File_Signal_Source
SignalSource.filename={path}
SignalSource.item_type=gr_complex
SignalSource.sampling_frequency={rate}
SignalConditioner.implementation=Pass_Through
Channels_1C.count=12
Channels.in_acquisition=12
{satellites}
Acquisition_1C.implementation=GPS_L1_CA_PCPS_Acquisition
Acquisition_1C.pfa=0.00001
Acquisition_1C.doppler_max=5000
Acquisition_1C.doppler_step=250
Acquisition_1C.blocking=true
Tracking_1C.implementation=GPS_L1_CA_DLL_PLL_Tracking
TelemetryDecoder_1C.implementation=GPS_L1_CA_Telemetry_Decoder
Observables.implementation=Hybrid_Observables
PVT.implementation=RTKLIB_PVT
PVT.output_enabled=false
PVT.flag_rtcm_server=false
"""


def before_and_after(x, folder, suffix, **settings):
    """The files of the first antenna and of the beamformer."""
    np.save(folder / "array.npy", x.astype(np.complex64))
    before, after = folder / f"before.{suffix}", folder / f"after.{suffix}"
    record(before, framed(x[:, 0].astype(np.complex64), rate_hz=settings["rate"]))
    process_file(ProcessSettings(inputs=folder / "array.npy", output=str(after), **settings), lambda *_: None)
    return before, after


def printed_by(*command, **options):
    return subprocess.run(command, capture_output=True, timeout=PATIENCE_S, text=True, **options).stdout


@pytest.mark.parametrize("realtime", [False, True])
def test_rtl_433_hears_four_sensors_on_four_frequencies_through_two_antennas(realtime, tmp_path):
    require(shutil.which("rtl_433"), "rtl-433")
    rng, rate_hz, sent, bursts = np.random.default_rng(0), 250_000, [], []
    for number, offset_hz in enumerate([-90e3, -40e3, 20e3, 70e3]):
        keyed = transmitters.nexus_thermometer(number + 1, 200 + number, rate_hz)
        turns = np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(keyed)))
        bursts += [np.zeros((30_000, 2)), np.outer(10 * keyed * turns, [1, np.exp(1j * (1.5 + number))])]
        sent.append((number + 1, (200 + number) / 10))
    x = np.vstack([*bursts, np.zeros((30_000, 2))])
    x += 100 * gaussian(rng, len(x), 1) + gaussian(rng, *x.shape)

    def heard(path):
        text = printed_by("rtl_433", "-c", "0", "-F", "json", "-s", "250k", "-R", "19", "-r", f"cu8:{path}")
        return [(each["id"], each["temperature_C"]) for each in map(json.loads, text.splitlines())]

    files = before_and_after(x / 500, tmp_path, "cu8", rate=rate_hz, look="all", realtime=realtime)
    assert [heard(path) for path in files] == [[], sent]


def test_gnss_sdr_acquires_satellites_from_under_three_jammers(tmp_path):
    require(shutil.which("gnss-sdr"), "gnss-sdr")
    rng = np.random.default_rng(0)
    clear, _ = whole_band.sky(rng, 4, 1_023_000, level_db=-17)

    def acquired(path):
        satellites = "\n".join(f"Channel{k}.satellite={k + 1}" for k in range(12))
        (tmp_path / "gps.conf").write_text(
            GNSS_SDR.format(rate=round(SKY_RATE_HZ), path=path, satellites=satellites)
        )
        text = printed_by("gnss-sdr", "-c=gps.conf", "--log_dir=.", "--keyboard=false", cwd=tmp_path)
        assert "Total GNSS-SDR run time" in text
        return {int(number) for number in re.findall(r"Tracking of .*? PRN (\d+)", text)}

    x = clear + whole_band.jammers(rng, *clear.shape)
    files = before_and_after(x, tmp_path, "cf32", rate=SKY_RATE_HZ, look="below-noise")
    before, after = map(acquired, files)
    assert before == after - set(range(1, 9)) == set()
    assert len(after) >= 7  # one lies in a null
