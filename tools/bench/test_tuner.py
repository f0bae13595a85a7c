"""``process`` with a 25 kHz tuner on a KrakenSDR's cu8 file, beside GNU Radio with the same filters.

smstream adapts in auto mode, on one core. GNU Radio has a fixed beam and all cores. Both include start-up.
"""

import json
from pathlib import Path

import numpy as np

from smstream.dsp.frontend.tuner import design_tuner
from smstream.dsp.spatial.geometry import ULA
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tools.bench.programs import GNURADIO_PYTHON, command, needs_gnuradio, program
from tools.bench.turns import Race, report
from tools.chain_rig import KRAKEN_CHANNELS, KRAKEN_RATE

_OFFSET_HZ, _BANDWIDTH_HZ, _LOOK_DEG = 300e3, 25e3, 60
_SECONDS = 30


def _save_capture(path: Path, seconds: int) -> None:
    """One second of FM with a jammer in its channel and a neighbour outside it, repeated."""
    emitters = (
        Emitter(angle=_LOOK_DEG, waveform="fm", samples_per_symbol=96, offset=_OFFSET_HZ),
        Emitter(angle=113.6, waveform="noise", samples_per_symbol=96, offset=_OFFSET_HZ, power_db=10),
        Emitter(angle=140, waveform="gmsk", samples_per_symbol=24, offset=-500e3, power_db=10),
    )
    scene = Scene(channels=KRAKEN_CHANNELS, rate=KRAKEN_RATE, length=int(KRAKEN_RATE), emitters=emitters)
    codes = np.clip(np.rint(6 * synthesize(scene).x.view(np.float32) + 127.5), 0, 255).astype(np.uint8)
    with path.open("wb") as file:
        for _ in range(seconds):
            codes.tofile(file)


def _save_design(path: Path) -> None:
    tuner = design_tuner(KRAKEN_CHANNELS, KRAKEN_RATE, 0, _BANDWIDTH_HZ)
    design = {
        "rate_hz": KRAKEN_RATE,
        "offset_hz": _OFFSET_HZ,
        "stages": [(stage.factor, stage.taps.tolist()) for stage in tuner],
        "weights": [(w.real, -w.imag) for w in ULA(KRAKEN_CHANNELS).steering(_LOOK_DEG)],
    }
    path.write_text(json.dumps(design))


def test_the_tuner_against_gnuradio(race: Race, tmp_path: Path) -> None:
    needs_gnuradio()
    _save_capture(tmp_path / "x.cu8", _SECONDS)
    _save_design(tmp_path / "design.json")
    flags = (
        f"--channels {KRAKEN_CHANNELS} --rate {KRAKEN_RATE} --tune {_OFFSET_HZ} --bandwidth {_BANDWIDTH_HZ}"
    )
    (ours := command(tmp_path, f"process x.cu8 {flags} --look {_LOOK_DEG} --force -o ours.cf32"))()
    script = Path(__file__).resolve().with_name("gnuradio_tuner.py")
    rival = program(tmp_path, GNURADIO_PYTHON, script, "design.json", "x.cu8", "theirs.cf32")
    ratio = race.run(ours, rival, rounds=2)
    (tmp_path / "x.cu8").unlink()
    one, other = (
        np.fromfile(tmp_path / name, np.complex64)[-30_000:] for name in ("ours.cf32", "theirs.cf32")
    )
    likeness = np.abs(np.fft.ifft(np.fft.fft(one) * np.fft.fft(other).conj())).max()
    assert likeness > 0.7 * np.linalg.norm(one) * np.linalg.norm(other), "the outputs are not the same signal"
    measure = (
        f"`process` with a 25 kHz tuner on {_SECONDS} s of a KrakenSDR, against GNU Radio with a fixed beam"
    )
    report(measure, f"{ratio:.1f}", _SECONDS * KRAKEN_RATE / race.seconds)
