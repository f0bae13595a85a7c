import os
import re
import signal
import subprocess
import sys
import urllib.request
import zipfile

import numpy as np
import pytest
from scipy.io import wavfile

from tests.support.environment import ROOT
from tests.support.processes import PATIENCE_S, smstream
from tools.ports import free_port


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE_S, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def installed(tmp_path):
    """A wheel of this checkout, installed on its own. Its dependencies are those of the tests."""
    pip = sys.executable, "-m", "pip", "--quiet"
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    folders = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {folder for folder in folders if not folder.endswith(".dist-info")} == {"smstream"}
    run(*pip, "install", "--no-deps", "--no-index", "--no-compile", "--target", tmp_path / "site", wheel)
    return tmp_path / "site"


def test_installed_from_a_wheel_it_measures_the_sinr_and_leaves_no_files(installed, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("cwd")
    environment = os.environ | {"PYTHONPATH": str(installed), "TMPDIR": str(elsewhere)}
    output = run(installed / "bin/smstream", "demo", cwd=elsewhere, env=environment)
    assert list(installed.rglob("*.nbi")), "the kernel that ran was not the installed one"
    antenna, delay_and_sum, ours, optimum = (
        [float(value) for value in re.search(rf"(?m)^{label}" + r" +(\S+) dB" * 3, output).groups()]
        for label in ("One antenna", "Delay-and-sum", "smstream", "Optimum")
    )
    assert antenna[:2] == pytest.approx([-10, -30], abs=1)
    assert optimum == pytest.approx([19, 19, 19], abs=0.4)  # 10 dB at each of 8 antennas
    assert ours[:2] == pytest.approx(optimum[:2], abs=0.5)
    assert ours[2] > optimum[2] - 2
    assert max(delay_and_sum[1:]) < -5
    update_percent = float(re.search(r"Update rate (\S+)%; samples lost 0 of 700,000", output)[1])
    assert 0 < update_percent < 100 * 3 / 7 / 2  # under half of the three seconds of fading
    assert "\x1b" not in output
    assert not list(elsewhere.iterdir())


def test_the_web_demo_serves_its_page_until_ctrl_c(start):
    url = f"http://127.0.0.1:{(port := free_port())}"
    demo = start("demo", "--web", "--port", port)
    demo.wait_for(url)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE_S) as page:
        assert "smstream" in page.read().decode()
    assert re.search("Measured SINR|too early", demo.finish(send=signal.SIGINT).stdout)


def test_the_audio_demo_writes_a_jammed_and_a_cleaned_clip(tmp_path):
    said = smstream("demo", "--audio", cwd=tmp_path).stdout
    (rate, jammed), (_, cleaned) = (wavfile.read(tmp_path / f"{name}.wav") for name in ("jammed", "cleaned"))
    assert jammed.shape == cleaned.shape
    before, during = slice(rate, 2 * rate), slice(2 * rate, None)
    assert np.corrcoef(jammed[before], cleaned[before])[0, 1] > 0.98
    assert abs(np.corrcoef(jammed[during], cleaned[during])[0, 1]) < 0.1
    jammed_db, cleaned_db = map(float, re.findall(r"SNR +(\S+) dB", said))
    assert jammed_db < -10 < 20 < cleaned_db
    assert "--force" in smstream("demo", "--audio", cwd=tmp_path, status=1).stderr
