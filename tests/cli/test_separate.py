"""``smstream separate`` as a user runs it."""

import json
import signal
import subprocess

import matplotlib.image
import pytest

from tests.support.environment import ROOT
from tests.support.processes import COMMAND, PATIENCE_S, smstream, wait_until

CROWD = ROOT / "examples/scenes/crowd.toml"


def test_the_table_and_a_plot_in_the_new_folder(tmp_path):
    result = smstream("separate", CROWD, "-o", "out", "--plot", "out/all.png", cwd=tmp_path)
    rows = [line.split() for line in result.stdout.splitlines() if "sigmf-meta" in line]
    assert [float(row[3]) for row in rows] == pytest.approx([210, 300, 130, 40], abs=10)
    assert all((tmp_path / row[-1]).exists() for row in rows)
    assert matplotlib.image.imread(tmp_path / "out/all.png").shape[0] == 5 * 350
    assert not result.stderr


def test_json_stands_alone_on_standard_output(tmp_path):
    flags = ["--channel-map", "0,1", "--duration", "0.3", "--json", "-o", "out"]
    result = smstream("separate", CROWD, *flags, cwd=tmp_path)
    found = json.loads(result.stdout)
    assert found["emitters"][0]["file"] == "out/emitter-1.sigmf-meta"
    assert (found["antennas"], found["snapshots"], found["full"]) == (2, 75_000, True)
    assert all(note in result.stderr for note in found["notes"])


def test_ctrl_c_ends_an_endless_input_with_whole_files(tmp_path):
    (tmp_path / "endless.toml").write_text("channels = 2\n[[emitter]]\nangle = 60\n")
    command = [*COMMAND, "separate", "endless.toml", "--json", "-o", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        try:
            wait_until(lambda: list(tmp_path.glob("out/.*/*")), "the first samples")
            process.send_signal(signal.SIGINT)
            found = json.loads(process.communicate(timeout=PATIENCE_S)[0])
        finally:
            process.kill()
    assert process.returncode == 0
    assert (tmp_path / "out/emitter-1.sigmf-data").stat().st_size == 8 * found["snapshots"]
    assert len(list((tmp_path / "out").iterdir())) == 2


def test_batch_separates_each_capture_as_the_command_does(tmp_path):
    (tmp_path / "quiet.toml").write_text("channels = 2\nlength = 5000\n")
    (tmp_path / "bad.npy").write_text("no array")
    batch = (
        "batch",
        CROWD,
        "quiet.toml",
        "bad.npy",
        *["--separate", "--duration", "0.2", "--jobs", "1", "-o", "all"],
    )
    result = smstream(*batch, cwd=tmp_path, status=1)
    assert "3 emitters" in result.stdout
    assert "bad.npy failed" in result.stderr
    smstream("separate", CROWD, "--duration", 0.2, "-o", "one", cwd=tmp_path)
    for file in (tmp_path / "one").iterdir():
        assert file.read_bytes() == (tmp_path / "all/crowd" / file.name).read_bytes()
    assert json.loads((tmp_path / "all/quiet/emitters.json").read_text())["emitters"] == []
    assert "2 skipped" in smstream(*(each for each in batch if each != "bad.npy"), cwd=tmp_path).stdout
