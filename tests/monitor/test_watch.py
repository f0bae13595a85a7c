import json
import signal

import numpy as np
import pytest

from smstream.errors import InputError, OutputError, SettingError
from smstream.monitor.settings import MonitorSettings
from smstream.monitor.watch import watch
from tests.support.chains import counts, paced_twin, recorded
from tests.support.monitoring import last_report
from tests.support.processes import smstream, wait_until
from tools.ports import free_endpoint

HERE = "tcp://127.0.0.1:5552"


def test_attaching_freezing_and_killing_monitors_leaves_the_output_identical(chain, start, tmp_path):
    beamform, sink = chain.beamform(), chain.sink()
    source = chain.source("--loop", "--realtime", "--rate", "500k", "--frame-size", 512)
    data = chain.output.with_suffix(".sigmf-data")

    def let_pass(samples):
        size = data.stat().st_size if data.exists() else 0
        wait_until(lambda: data.exists() and data.stat().st_size > size + 8 * samples, "more output")

    let_pass(1)
    survivor = start("monitor", chain.telemetry)
    frozen = start("monitor", chain.telemetry, "--json", "--record", tmp_path / "run.log")
    frozen.wait_for("update_rate")
    frozen.process.send_signal(signal.SIGSTOP)
    let_pass(2_000_000)  # 4,000 reports, 14 MB: more than every queue and buffer holds
    frozen.finish(-signal.SIGKILL, signal.SIGKILL)
    let_pass(50_000)
    survivor.wait_for("locked")
    (sent,) = counts(source.finish(send=signal.SIGINT))
    assert counts(beamform.finish()) == counts(sink.finish()) == (sent, 0)
    expected = paced_twin(500e3).process(chain.looped(sent)).y
    assert np.array_equal(recorded(chain.output), expected)
    assert "ended" in survivor.finish().stdout.splitlines()[-1]

    printed = frozen.stdout.split("\n")[:-1]
    assert smstream("monitor", tmp_path / "run.log", "--json").stdout.split("\n")[: len(printed)] == printed


def test_json_follows_several_beams_until_all_have_ended(publish, start):
    north, south = publish(last_report(end=True)), publish(last_report(beam="south"))
    monitor = start("monitor", north.endpoint, south.endpoint, "--json")
    monitor.wait_for('"end": true')
    wait_until(lambda: monitor.stdout.count("south") > 5, "the second beam")
    south.report = last_report(beam="south", end=True)
    objects = [json.loads(line) for line in monitor.finish().stdout.splitlines()]
    assert {each["beam"] for each in objects if each["end"]} == {"north", "south"}


def test_keys_admit_a_monitor_and_without_them_it_sees_nothing(publish, start, tmp_path):
    smstream("keygen", tmp_path / "keys")
    endpoint = publish(last_report(), tmp_path / "keys").endpoint
    trusted, other = start("monitor", endpoint, "--keys", tmp_path / "keys"), start("monitor", endpoint)
    trusted.wait_for("locked")
    other.wait_for("--keys")
    trusted.finish(send=signal.SIGINT)
    assert "locked" not in other.finish(send=signal.SIGTERM).stdout


def test_an_old_log_survives_without_force_and_a_failed_start(tmp_path):
    (log := tmp_path / "run.log").write_text("precious")
    with pytest.raises(OutputError, match="--force"):
        watch(MonitorSettings(sources=free_endpoint(), record=log), lambda: True)
    with pytest.raises(InputError, match="keygen"):
        watch(MonitorSettings(sources=free_endpoint(), record=log, force=True, keys=tmp_path), lambda: True)
    assert log.read_text() == "precious"


def test_a_source_that_is_neither_endpoint_nor_log_gets_both_forms():
    assert "tcp://127.0.0.1:5552" in smstream("monitor", "localhost:5552", status=1).stderr


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"json": True, "web": True}, "two views"),
        ({"port": 8000}, "add --web"),
        ({"control": HERE, "json": True}, "no effect with --json"),
        ({"force": True}, "no effect without --record"),
        ({"web": True, "control": f"{HERE},{HERE}"}, "between commas: 1, not 2"),
        ({"speed": 2}, "only to the replay"),
        ({"sources": "run.log", "record": "run.log", "force": True}, "needs a live endpoint"),
        ({"sources": (HERE, "run.log")}, "must look like tcp://"),
    ],
)
def test_settings_that_do_not_go_together(given, words):
    with pytest.raises(SettingError, match=words):
        MonitorSettings(**{"sources": HERE} | given)
