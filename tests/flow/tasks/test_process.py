"""One process, file to file: the stage that the beamformer block runs too."""

import json
import os
import pty
import subprocess

import numpy as np
import pytest
from scipy.io import wavfile

from smstream import ULA, SMCMGSCBeamformer
from smstream.errors import SmstreamError
from smstream.flow.beam import state_file
from smstream.flow.tasks.process import ProcessSettings, process_file
from smstream.formats import create_recording
from smstream.sim.scene import Emitter, Scene
from smstream.sim.scores import output_sinr_db
from smstream.sim.synthesis import synthesize
from smstream.stream.frame import Frame
from tests.support.chains import LOOK, captures, jammed, recorded
from tests.support.environment import shared
from tests.support.processes import COMMAND, smstream

X = jammed(40_001)
JAMMED = Emitter(angle=LOOK), Emitter(angle=115, power_db=20, waveform="fm")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """``run(x, **settings)`` processes snapshots or a named input, and gives the output and the result."""
    monkeypatch.chdir(tmp_path)

    def process(x, on_report=None, **settings):
        if not isinstance(x, str):
            np.save("in.npy", x)
        settings = {"output": "out.npy", "look": LOOK, "force": True, **settings}
        given = ProcessSettings(inputs=[x if isinstance(x, str) else "in.npy"], **settings)
        result = process_file(given, lambda *_: None, on_report)
        return np.load("out.npy") if given.output == "out.npy" else None, result

    return process


def library(x, look=LOOK):
    beamformer = SMCMGSCBeamformer(ULA(4), look)
    beamformer.learn(x[:65_536])
    return beamformer.process(x)


def save_frames(path, *frames):
    with create_recording(path, force=False) as writer:
        for frame in frames:
            writer.write(frame)
    return str(path)


@pytest.mark.parametrize("frame_size", [77, 2**20])
def test_output_and_trace_are_those_of_one_library_call(run, frame_size):
    y, result = run(X, frame_size=frame_size, trace="trace.npy")
    expected, trace = library(X), np.load("trace.npy")
    np.testing.assert_array_equal(y, expected.y)
    np.testing.assert_array_equal(trace["gamma"], expected.gamma)
    np.testing.assert_array_equal(trace["updated"], expected.updated)
    assert (result.written, result.updates) == (len(X), expected.updated.sum())


@pytest.mark.parametrize("length", [3000, len(X)])
def test_look_strongest_loses_no_sample_and_ignores_the_frame_size(run, length):
    (y, result), (y_cut, _) = (run(X[:length], look="strongest", frame_size=size) for size in (2**16, 100))
    assert result.status.direction_deg == pytest.approx(115, abs=0.5)
    np.testing.assert_array_equal(y, library(X[:length], "emitter-1").y)
    np.testing.assert_array_equal(y, y_cut)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_look_strongest_waits_through_a_silent_start_to_give_a_rival_its_angle(run, noise):
    silence = noise * np.random.default_rng(1).standard_normal((49_152, 8), np.float32).view(np.complex64)
    x, rival = np.concatenate([silence, X]), {"look": "strongest", "algorithm": "delay-and-sum"}
    (y, result), (y_cut, _) = (run(x, frame_size=size, **rival) for size in (2**16, 777))
    assert result.look_deg == pytest.approx(115, abs=0.5)
    assert len(y) == len(x)
    assert not y[:40_000].any()
    assert abs(np.corrcoef(y[50_000:54_000], x[50_000:54_000, 0])[0, 1]) > 0.95
    np.testing.assert_array_equal(y, y_cut)
    with pytest.raises(SmstreamError, match="no emitter stands out"):
        run(silence, **rival)


def test_two_antennas_find_the_strongest_emitter_that_is_not_nulled(run):
    x, signal = synthesize(Scene(channels=2, length=40_000, noise_db=-20, emitters=JAMMED))
    assert output_sinr_db(run(x, look="strongest", null=115)[0], signal) > 15


@pytest.mark.parametrize("frame_size", [4096, 2**20])
def test_the_summary_covers_the_whole_run(run, frame_size):
    _, result = run(
        np.concatenate([jammed(270_000), np.zeros((120_000, 4), np.complex64)]), frame_size=frame_size
    )
    assert (result.status.state, round(result.status.direction_deg)) == ("locked", LOOK)
    assert result.states["locked"] == pytest.approx(0.7, abs=0.15)


def test_a_short_capture_is_good_from_its_first_sample(run):
    x, signal = synthesize(Scene(channels=4, length=6000, noise_db=-15, emitters=JAMMED))
    y, _ = run(x)
    assert output_sinr_db(y[:500], signal[:500]) > 18


@pytest.mark.parametrize("look", ["strongest", "any"])
def test_a_nulled_jammer_is_not_taken_for_the_signal(run, tmp_path, look):
    x, signal = synthesize(Scene(channels=4, length=40_000, noise_db=-15, emitters=JAMMED))
    run(x, look=look, null=115, output="out.sigmf-meta")
    assert output_sinr_db(recorded(tmp_path / "out.sigmf-meta")[-2000:], signal[-2000:]) > 15
    described = json.loads((tmp_path / "out.sigmf-meta").read_text())["global"]["smstream:beamformer"]
    assert described["look"] == look
    assert described["null"] == [115]


@pytest.mark.parametrize("taps", ["auto", 9])
def test_with_taps_output_i_is_still_input_i_to_the_very_end(run, taps):
    x, signal = synthesize(Scene(channels=4, length=70_000, noise_db=-15, emitters=JAMMED))
    (y, _), (y_cut, _) = (run(x, taps=taps, frame_size=size) for size in (2**20, 999))
    np.testing.assert_array_equal(y, y_cut)
    assert len(y) == len(x)
    assert min(output_sinr_db(y[part], signal[part]) for part in (slice(500), slice(-500, None))) > 15


def test_the_summary_tells_that_the_only_emitter_was_nulled(run):
    _, result = run(synthesize(Scene(channels=4, length=40_000, emitters=[Emitter(angle=115)])).x)
    ((advice, share),) = result.advice.items()
    assert "at 115°, is being nulled" in advice
    assert share > 0.9


def test_channels_that_are_out_of_step_get_one_warning_which_telemetry_repeats(run, caplog):
    reports = []
    run(str(shared("recordings/signal59.mat")), reports.append, look=90, frame_size=1000)
    assert caplog.text.count("out of step by up to 683 samples") == 1
    assert "out of step" in reports[-1].warnings[0]


def test_telemetry_measures_the_mapped_channels_as_the_radio_gave_them(run):
    loud = X / 200 * np.float32([1, 1, 0, 100])
    np.clip(np.rint(loud.view(np.float32) * 128), -128, 127).astype(np.int8).tofile("in.ci8")
    reports = []
    run("in.ci8", reports.append, channels=4, channel_map=[3, 2, 1])
    assert reports[0].clipping[0] > 0.9
    assert reports[0].clipping[1:].tolist() == [0, 0]
    assert reports[0].levels_db[1:] == pytest.approx([-200, -26], abs=1)


def test_a_recordings_own_gap_reaches_the_output_and_is_no_failure(run, tmp_path):
    frames = (
        Frame(samples=X[:20_000], rate_hz=1e6),
        Frame(samples=X[20_000:], first_sample=20_500, rate_hz=1e6),
    )
    _, result = run(save_frames(tmp_path / "holed.sigmf-meta", *frames), output="out.sigmf-meta")
    assert captures(tmp_path / "out.sigmf-meta") == [(0, 0), (20_000, 20_500)]
    assert (result.outcome.lost, result.outcome.status) == (500, 0)


def test_the_tuner_and_the_beamformer_carry_on_in_step_after_a_gap(run, tmp_path):
    x, tuner = jammed(200_000), {"rate": 1e6, "tune": 1234, "bandwidth": 2e5, "algorithm": "delay-and-sum"}
    whole, _ = run(x, **tuner)
    frames = Frame(samples=x[:100_003]), Frame(samples=x[101_010:], first_sample=101_010)
    run(save_frames(tmp_path / "holed.sigmf-meta", *frames), output="out.sigmf-meta", **tuner)
    (_, (position, index)), y = captures(tmp_path / "out.sigmf-meta"), recorded(tmp_path / "out.sigmf-meta")
    np.testing.assert_allclose(y[position + 200 :], whole[index + 200 :], atol=1e-3)


def test_an_array_in_metres_follows_a_retune(run, tmp_path):
    before, after = (
        Frame(samples=X[:9000], frequency_hz=1e8),
        Frame(samples=X, first_sample=9000, frequency_hz=3e8),
    )
    y, _ = run(save_frames(tmp_path / "retuned.sigmf-meta", before, after), spacing=0.5, units="metres")
    np.testing.assert_array_equal(y[9000:], SMCMGSCBeamformer(ULA(4, 0.5, carrier_hz=3e8), LOOK).process(X).y)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"look": "strongest"},
        {"look": "any", "null": 115},
        {"algorithm": "mvdr"},
        {"rate": 1e6, "bandwidth": 2e5, "dc_block": True},
    ],
    ids=str,
)
def test_a_second_file_continues_identically_from_the_state(run, settings):
    x = jammed(300_000)
    halves = [run(part, state="beam.state", **settings)[0] for part in (x[:277_777], x[277_777:])]
    np.testing.assert_array_equal(np.concatenate(halves), run(x, **settings)[0])


def test_the_state_is_saved_while_running_too(run, tmp_path, monkeypatch):
    monkeypatch.setattr(state_file, "SAVE_EVERY_S", 0)

    def crash_once_saved(report):
        if (tmp_path / "beam.state").exists():
            raise InterruptedError

    with pytest.raises(InterruptedError):
        run(X, crash_once_saved, state="beam.state", loop=True)


def test_a_state_that_does_not_fit_is_refused_and_kept(run, tmp_path):
    run(X, state="beam.state")
    saved = (tmp_path / "beam.state").read_bytes()
    with pytest.raises(SmstreamError, match=r"look is 70\.0, but was 60\.0 for beam\.state"):
        run(X, state="beam.state", look=70)
    with pytest.raises(SmstreamError, match=r"beam\.state: the state is from another algorithm or array"):
        run(X[:, :3], state="beam.state")
    assert (tmp_path / "beam.state").read_bytes() == saved
    for cut in (0, 3, 100, len(saved) // 2, len(saved) - 1):
        (tmp_path / "cut.state").write_bytes(saved[:cut])
        with pytest.raises(SmstreamError, match="is not a beamformer's state"):
            run(X, state="cut.state")
    np.savez("newer.npz", note=json.dumps({"version": 2}))
    with pytest.raises(SmstreamError, match="version 2 state, not 1; upgrade"):
        run(X, state="newer.npz")


@pytest.mark.parametrize("setting", ["output", "trace", "state"])
def test_no_output_may_be_the_input(run, setting):
    with pytest.raises(SmstreamError, match="input"):
        run(X, **{setting: "in.npy"})
    np.testing.assert_array_equal(np.load("in.npy"), X)


def test_the_state_may_not_replace_the_samples_of_a_sigmf_output(run):
    with pytest.raises(SmstreamError, match="both --state and the output"):
        run(X, output="out.sigmf-meta", state="out.sigmf-data")


def test_a_tuners_state_from_another_rate_is_refused_by_cause(run):
    run(X, rate=1e6, bandwidth=100e3, state="state")
    with pytest.raises(SmstreamError, match=r"another sample rate.*delete it"):
        run(X, rate=2e6, bandwidth=100e3, state="state")


def test_the_state_may_not_be_either_file_of_a_sigmf_input(run, tmp_path):
    name = save_frames(tmp_path / "in.sigmf-meta", Frame(samples=X))
    with pytest.raises(SmstreamError, match="is the input"):
        run(name, state="in.sigmf-data")


def test_an_output_that_exists_is_refused_by_the_name_given(run):
    run(X, output="out.sigmf-meta")
    with pytest.raises(SmstreamError, match=r"out\.sigmf-meta already exists"):
        run(X, output="out.sigmf-meta", force=False)


def test_the_command_sums_up_and_plots(chain, tmp_path):
    plot = tmp_path / "report.png"
    lines = smstream(
        "process", chain.input, "-o", chain.output, "--look", LOOK, "--plot", plot
    ).stdout.splitlines()
    assert lines[1].startswith("Looking at 60.0°: locked, signal at ")
    assert lines[2] == "process: 50,001 samples received, 0 lost"
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_terminal_shows_a_progress_bar(chain):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "process", chain.input, "-o", chain.output, "--look", "60"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env={**os.environ, "TERM": "xterm"}):
        shown = b""
        while b"0 lost" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours), os.close(theirs)
    assert b"100%" in shown


def test_one_channel_of_nan_costs_only_that_antenna(run, caplog):
    x, signal = synthesize(Scene(channels=4, emitters=JAMMED, length=40_000))
    x[:, 2] = np.nan
    y, result = run(x, dc_block=True)
    assert output_sinr_db(y[10_000:], signal[10_000:]) > 20
    assert result.status.bad_samples == 0
    assert "leaving out channel 2" in caplog.text


@pytest.mark.parametrize("flags", [{}, {"look": "any"}, {"channel_map": "1"}])
def test_one_channel_is_tuned_and_demodulated_with_no_angle(run, flags):
    time = np.arange(96_000) / 96_000
    x = 1e-3 * (1 + 0.5 * np.cos(2 * np.pi * 700 * time)) * np.exp(2j * np.pi * 20e3 * time)
    x = np.column_stack([0 * x, x] if "channel_map" in flags else [x]).astype(np.complex64)
    tuning = {"rate": 96e3, "tune": 20e3, "bandwidth": 8e3, "demod": "am", "output_rate": 8000}
    _, result = run(x, output="voice.wav", **{"look": None, **tuning, **flags})
    rate, audio = wavfile.read("voice.wav")
    assert (rate, len(audio), result.look_deg) == (8000, 8000, None)
    assert np.abs(np.fft.rfft(audio)).argmax() == 700
    assert audio[4000:].max() > 8000  # a weak file is turned up


def test_one_channel_passes_unchanged_but_for_bad_samples(run):
    x = X[:, :1].copy()
    x[7] = np.nan
    y, result = run(x, look=None)
    np.testing.assert_array_equal(y.ravel(), np.where(np.isnan(x), 0, x).ravel())
    assert result.status.bad_samples == 1


@pytest.mark.parametrize(
    ("channels", "look", "message"), [(4, None, "look is needed"), (1, 60, "at least 2 channels.*--look any")]
)
def test_only_an_array_takes_an_angle_and_it_needs_a_look(run, channels, look, message):
    with pytest.raises(SmstreamError, match=message):
        run(X[:, :channels], look=look)
