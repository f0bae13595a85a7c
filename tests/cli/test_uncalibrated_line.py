"""What the commands do with real captures, on made ones with the same faults, saved as MATLAB saves them."""

import re

import numpy as np
import pytest
import scipy.io

from smstream.flow.tasks.calibrate import CalibrateSettings, calibrate_input
from smstream.flow.tasks.process import ProcessSettings, process_file
from smstream.flow.tasks.scan import ScanSettings, scan_input
from smstream.sim.scores import capture_reference, segment_score_db
from tests.support.captures import made_capture
from tests.support.chains import through_the_manuals_chain
from tests.support.recordings import samples_of


def saved(folder, x):
    scipy.io.savemat(folder / "capture.mat", {"X": x, "doa": 60.0, "range": 2.5}, do_compression=True)
    return folder / "capture.mat"


def process(path, on_report=None, **settings):
    output = path.with_suffix(".npy")
    process_file(ProcessSettings(inputs=[path], output=output, **settings), lambda *_: None, on_report)
    return np.load(output)


def test_a_compressed_matrix_among_scalars_is_read_whole(tmp_path):
    x = made_capture(60)
    np.testing.assert_array_equal(samples_of(saved(tmp_path, x), frame_size=4096), x)


@pytest.mark.slow
def test_channels_that_are_out_of_step_get_one_warning_which_telemetry_repeats(tmp_path, caplog):
    reports = []
    process(saved(tmp_path, made_capture(90, out_of_step=True)), reports.append, look=90, frame_size=1000)
    assert len(re.findall("out of step by up to 68[23] samples", caplog.text)) == 1
    assert "out of step" in reports[-1].warnings[0]


def test_such_a_capture_works_once_it_is_calibrated(tmp_path, caplog):
    x = made_capture(90, out_of_step=True)
    path, calibration = saved(tmp_path, x), tmp_path / "array.toml"
    scan_input(ScanSettings(inputs=[path]))
    assert "out of step" in caplog.text
    caplog.clear()
    calibrate_input(CalibrateSettings(inputs=[path], look=90, output=calibration))
    (emitter,) = scan_input(ScanSettings(inputs=[path], calibration=calibration)).emitters
    assert round(emitter.angle_deg) == 90
    y = process(path, look=90, calibration=calibration)
    assert "out of step" not in caplog.text
    # The reference is the latest antenna, whose own noise limits the score. The correction may delay it.
    assert max(segment_score_db(y, np.roll(x[:, 3], delay)) for delay in range(32)) > 24


def test_the_three_commands_of_the_manual(start, tmp_path):
    x = made_capture(60)
    y = through_the_manuals_chain(start, saved(tmp_path, x), tmp_path / "out.sigmf-meta")
    assert segment_score_db(y, capture_reference(x)) > 20
