import shlex
import shutil
import subprocess

import numpy as np
import pytest
from rich.text import Text

from smstream.dsp.interface import EmitterStatus
from smstream.monitor.charts.chart import Axis, Chart, Series
from smstream.monitor.charts.view import view_of
from smstream.monitor.views.screen import screen
from smstream.monitor.views.text_charts import draw_chart, sparkline
from smstream.stream.control import Command, ControlServer
from tests.support.environment import require
from tests.support.monitoring import HOSTILE_NAME, beam_after, last_report, next_command, story
from tests.support.processes import COMMAND, wait_until
from tools.ports import free_endpoint


def plain(reports, width=80, height=23):
    return [line.plain for line in screen(view_of(beam_after(reports)), Text(), width, height)]


def test_a_sparkline_rises_and_a_line_keeps_a_narrow_null():
    x = np.linspace(0, 1, 801)
    ramp, notch = Series("line", "", x, 0.99 * x), Series("line", "", x, x != x[450])
    chart = Chart("", Axis("", (0, 1)), Axis("", (0, 1)), (notch,))
    assert sparkline(chart, ramp, 8).plain == "▁▂▃▄▅▆▇█"
    assert [row.plain for row in draw_chart(chart, 4, 2)] == ["⠉⠉⡏⠉", "  ⡇ "]


@pytest.mark.parametrize(("width", "height"), [(80, 23), (200, 60), (60, 18), (30, 10), (5, 2)])
def test_the_screen_fits(width, height):
    lines = plain(story(), width, height)
    assert len(lines) <= height
    assert max(map(len, lines)) <= width


def test_the_deepest_mark_is_under_the_jammers_angle():
    lines = plain(story())
    axis = next(line for line in lines if "120°" in line)
    deepest = [line for line in lines if "●" in line and line[7] in "┤│"][-1]
    assert axis.index("90°") < deepest.index("●") < axis.index("120°") + 1


def test_clipping_is_marked_without_colour_and_problems_that_do_not_fit_are_counted():
    lines = plain([last_report(clipping=np.eye(8)[2], lost_samples=5, bad_samples=1, load=1.0, frozen=True)])
    assert next(line for line in lines if line.startswith("Levels")).split()[3].endswith("30!")
    assert any(line.startswith("3/5 Channel 2 is clipping") for line in lines)


def test_in_a_real_terminal_of_80_by_24(publish, tmp_path_factory):
    require(shutil.which("tmux"), "tmux")
    socket = tmp_path_factory.mktemp("t") / "s"

    def tmux(*arguments):
        command = ["tmux", "-u", "-f", "/dev/null", "-S", socket, *arguments]
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout

    def wait_for(text):
        return wait_until(lambda: text in (shown := tmux("capture-pane", "-p")) and shown, text)

    north, south = publish(None), publish(last_report(beam=HOSTILE_NAME, state="fallback"))
    control = ControlServer(free_endpoint())
    links = north.endpoint, south.endpoint, "--control", control.endpoint, "--control", free_endpoint()
    monitor = shlex.join(["env", "LC_ALL=C.UTF-8", *COMMAND, "monitor", *links])
    tmux(
        "new-session",
        "-d",
        "-x",
        "80",
        "-y",
        "24",
        f"{monitor}; echo status $? $(stty -a | grep -o '.icanon'); cat",
    )
    try:
        wait_for("WAITING")
        north.report = last_report(emitters=(EmitterStatus(110, 30), EmitterStatus(60, 0, chosen=True)))
        assert "a 60° 0 dB chosen   b 110° 30 dB" in wait_for("pick an emitter")
        wait_for("LOCKED")
        for key, command in (("Enter", Command(look=110)), ("n", Command(null=110))):
            tmux("send-keys", "b", key)
            assert next_command(control) == command
        wait_for("refused: noted")
        for label in ("SINR", "Gain", "Updates", "1 MS/s", "Latency", "Lost", "180°", "Bound γ", "Levels"):
            wait_for(label)
        tmux("send-keys", "Tab")
        assert wait_for("FALLBACK").startswith(HOSTILE_NAME[:40])
        north.report = None
        tmux("send-keys", "1")
        wait_for("STALE")
        tmux("send-keys", "q")
        assert "Pattern" in wait_for("status 0 icanon")
    finally:
        control.close()
        tmux("kill-server")
