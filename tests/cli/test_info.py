import numpy as np
import pytest

from smstream.cli.commands.info import info
from smstream.errors import InputError
from smstream.flow.tasks import info as info_task
from smstream.flow.tasks.info import InfoSettings
from tests.support.environment import ROOT
from tests.support.heimdall import HeimdallServer, frame_bytes
from tests.support.processes import smstream
from tests.support.recordings import quantised, save, save_sigmf

X = np.random.default_rng(0).normal(0, 0.1 / np.sqrt(2), (40_000, 10)).astype("f4").view("c8")  # -20 dB


def parsed(text):
    """The facts by label, and each channel's row as words."""
    facts, table = text.split("\n\n")
    rows = [row.split(maxsplit=5) for row in table.splitlines()[1:]]
    return {line[:11].strip(): line[11:] for line in facts.splitlines()}, rows


@pytest.fixture
def shown(capsys):
    def run(*inputs, **settings):
        info(InfoSettings(inputs=inputs, **settings))
        return parsed(capsys.readouterr().out)

    return run


def test_a_recording_with_one_fault_in_each_channel(tmp_path):
    x = X.copy()
    x[:, 1] += 0.5j
    x[:, 2] = x[:, [2]].view("f4").clip(-0.15, 0.15).view("c8")[:, 0]
    x[:, 3] = 0
    x[:7, 4] = np.nan
    captures = [{"frequency": 433.92e6, "datetime": "2024-01-31T12:00:00.5Z"}]
    captures.append({"sample_start": 100, "global_index": 1600})
    path = save_sigmf(tmp_path / "[red]\x1b[2Jx", x, captures, channels=5, sample_rate=2e6)
    facts, rows = parsed(smstream("info", path).stdout)
    assert facts == {
        "Input": "[red]\\x1b[2Jx.sigmf-meta",
        "Layout": "SigMF, cf32_le, interleaved, 2 captures",
        "Channels": "5",
        "Rate": "2 MS/s",
        "Duration": "40,000 snapshots, 0.02 s",
        "Frequency": "433.92 MHz",
        "Start": "2024-01-31 12:00:00.500000 UTC",
        "Gaps": "1, with 1,500 snapshots known to be lost",
    }
    assert (rows[0][1], rows[4][1], rows[1][2]) == ("-20.0", "-20.0", "-6.0")
    assert rows[2][4] == f"{np.mean(np.abs(X[:, [2]].view('f4')).max(axis=1) >= 0.15):.2%}"
    assert [row[5:] for row in rows] == [
        [],
        ["mostly DC: see --dc-block"],
        ["clipped: lower the gain"],
        ["silent"],
        ["7 NaN or infinite"],
    ]


def test_integers_clip_at_full_scale_and_coarse_steps_are_not_clipping(tmp_path, shown):
    stored = quantised(X[:, :2] * np.float32([0.05, 1]), "u1", 127.5, 127.5)
    stored[:400, 2:] = [255, 0]
    _, rows = shown(save(tmp_path / "x.cu8", stored), channels=2)
    assert [row[4:] for row in rows] == [
        ["0.00%", "weak: check its cable"],
        ["1.00%", "clipped: lower the gain"],
    ]


def test_only_an_excerpt_of_a_long_input_is_measured(shown):
    facts, _ = shown(ROOT / "examples/scenes/jammer.toml", samples=1000)
    assert facts["Measured"].startswith("the first 1,000 snapshots")


def test_a_radio_that_falls_silent_is_still_described(shown, monkeypatch):
    monkeypatch.setattr(info_task, "LISTEN_S", 0.2)
    with HeimdallServer([frame_bytes(X[:1000], overdrive=0b10)]) as server:
        facts, rows = shown(server.address)
    assert (facts["Duration"], facts["Rate"], facts["Channels"]) == ("live", "2.4 MS/s", "5")
    assert rows[1][5] == "overdriven: lower the gain"


def test_a_radio_that_never_sends_is_an_error(shown, monkeypatch):
    monkeypatch.setattr(info_task, "SILENCE_S", 0.2)
    with HeimdallServer() as server, pytest.raises(InputError, match="gave no samples"):
        shown(server.address)


def test_a_headerless_file_is_answered_with_the_flags_to_add(tmp_path):
    message = smstream("info", save(tmp_path / "x.dat", X), status=2).stderr
    assert "--format is needed" in message
    assert "--channels" in message
