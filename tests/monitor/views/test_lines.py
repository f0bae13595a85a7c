import json
from dataclasses import replace

import numpy as np

from smstream.monitor.model.beam_record import BeamRecord
from smstream.monitor.views.lines import JsonLines, PlainLines
from tests.support.monitoring import HOSTILE_NAME, last_report, story


def printed(kind, reports, capsys):
    with kind([BeamRecord("somewhere")]) as display:
        display.show([])
        for report in reports:
            display.show([(0, report)])
    return capsys.readouterr().out.splitlines()


def test_json_is_strict_and_always_has_gamma_and_update_rate(capsys):
    good = last_report(beam=HOSTILE_NAME + "\n")
    broken = {name: getattr(good, name) * np.nan for name in ("gamma", "weights", "levels_db", "clipping")}
    reports = [
        good,
        last_report(**broken, sinr_db=-np.inf, modulus_error=np.nan),
        last_report(gamma=good.gamma[:0], update_rate=0.0, end=True),
    ]
    objects = [json.loads(line, parse_constant=int) for line in printed(JsonLines, reports, capsys)]
    assert [(o["gamma"], o["update_rate"]) for o in objects] == 3 * [(good.gamma[-1], good.update_rate)]
    assert objects[0]["beam"] == good.beam
    assert np.array_equal(np.array(objects[0]["weights"]) @ [1, 1j], good.weights)
    assert (objects[1]["sinr_db"], objects[2]["end"]) == (None, True)


def test_plain_lines_come_once_a_second_and_say_each_warning_once(capsys):
    reports = [replace(r, beam=HOSTILE_NAME, lost_samples=r.first_sample, load=1.0) for r in story()]
    lines = printed(PlainLines, [*reports, replace(reports[-1], end=True)], capsys)
    assert lines[0] == "   0.0 s  Waiting for telemetry from somewhere."
    assert [line.split()[0] for line in lines if "gamma" in line] == ["0.0", "1.0", "2.0"]
    assert sum("no time to spare" in line for line in lines) == 1
    assert all(line.isprintable() for line in lines)
