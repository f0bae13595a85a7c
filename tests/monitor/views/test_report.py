import sys
from dataclasses import replace

import matplotlib.image
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from smstream.errors import SmstreamError
from smstream.monitor.charts import palette
from smstream.monitor.views.report import Report
from tests.support.monitoring import HOSTILE_NAME, story


def pixels_of(colour, reports, path):
    report = Report(path, force=True)
    for each in reports:
        report.add(each)
    report.save()
    return np.isclose(matplotlib.image.imread(path)[..., :3], to_rgb(colour), atol=0.02).all(axis=-1).sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_a_run_is_drawn_whatever_its_name_and_an_empty_one_too(tmp_path):
    reports = [replace(report, origin=HOSTILE_NAME + "北") for report in story()]
    assert pixels_of(palette.OUTPUT, reports, tmp_path / "run.PNG") > 2000
    assert pixels_of(palette.OUTPUT, [], tmp_path / "run.PNG") < 200  # the legends


@pytest.mark.parametrize(
    ("name", "words"), [("old.png", "--force"), ("new.txt", ".png, .svg"), ("absent/new.png", "no folder")]
)
def test_a_bad_path_fails_before_the_run(tmp_path, name, words):
    (tmp_path / "old.png").touch()
    with pytest.raises(SmstreamError, match=words):
        Report(tmp_path / name)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SmstreamError, match="'plot' extra"):
        Report(tmp_path / "run.png")
