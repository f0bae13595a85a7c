"""Commands through a real socket, to a stage that is fed by hand."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import msgpack
import numpy as np
import pytest
import zmq

from smstream import PDB, ULA, FixedBound, SMCMGSCBeamformer
from smstream.errors import SmstreamError
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.stage import BeamStage
from smstream.stream.control import Command, ControlServer, send_command
from smstream.stream.frame import Frame
from tests.support.chains import LOOK, jammed
from tests.support.processes import PATIENCE_S, wait_until
from tools.ports import free_endpoint

FIRST, SECOND = np.split(jammed(12_000), 2)


class Steered:
    def __init__(self, held, **settings):
        self.endpoint = free_endpoint()
        taps = {} if settings.keys() & {"state", "algorithm"} else {"taps": 1}  # and so no delay, like `twin`
        server = held.enter_context(ControlServer(self.endpoint))
        self.beam = BeamStage(BeamStageSettings(**{"look": LOOK, **taps, **settings}), "beam", server)
        self._fed = self.beam.resumed.next_sample if self.beam.resumed else 0

    def feed(self, x, **fields):
        *_, self.output = self.beam.process(Frame(samples=x, first_sample=self._fed, **fields))
        self._fed += len(x)
        return self.output.samples[:, 0]

    def send(self, **changes):
        return self._serving(lambda: send_command(self.endpoint, Command(**changes), timeout_s=PATIENCE_S))

    def send_raw(self, message):
        """As a client in another language would: a REQ socket, and msgpack."""

        def ask():
            with zmq.Context() as context, context.socket(zmq.REQ) as socket:
                socket.connect(self.endpoint)
                socket.send(
                    message if isinstance(message, bytes) else msgpack.packb({"version": 1, **message})
                )
                return msgpack.unpackb(socket.recv())

        return self._serving(ask)

    def _serving(self, ask):
        with ThreadPoolExecutor(1) as pool:
            answer = pool.submit(ask)
            wait_until(lambda: self.beam.serve() or answer.done())
        return answer.result()


@pytest.fixture
def steered():
    with ExitStack() as held:
        yield lambda **settings: Steered(held, **settings)


def twin(look=LOOK):
    beamformer = SMCMGSCBeamformer(ULA(4), look)
    beamformer.process(FIRST)
    return beamformer


@pytest.mark.parametrize(
    ("message", "error"),
    [
        ({"look": 200, "freeze": True}, "at most 180"),
        ({"look": 70, "bound": "fixed"}, "gamma is needed for a fixed bound"),
        ({"look": float("nan")}, "look must be a finite number"),
        ({"lok": 70}, "did you mean 'look'"),
        ({"freeze": True, "resume": True}, "only one of them"),
        ({"gamma": 0.5, "reset": True}, "also set the bound to fixed"),
        ({"version": 2, "reset": True}, "expected protocol version 1, received 2"),
        (b"look 70", "expected a msgpack map"),
    ],
    ids=str,
)
@pytest.mark.slow
def test_an_invalid_command_gets_an_error_and_changes_nothing(steered, message, error):
    block = steered()
    block.feed(FIRST)
    assert error in block.send_raw(message)["error"]
    np.testing.assert_array_equal(block.feed(SECOND), twin().process(SECOND).y)
    assert not block.beam.changes


def test_a_bound_is_replaced_by_name_or_changed_by_parameter(steered):
    block, expected = steered(), twin()
    block.feed(FIRST)
    assert block.send(bound="fixed", gamma=0.1)["sample"] == len(FIRST)
    expected.set_bound(FixedBound(0.1))
    np.testing.assert_array_equal(block.feed(SECOND), expected.process(SECOND).y)
    block.send(bound="pdb", rho=0.5)
    assert block.send(lambda_=3)["bound"] == {"bound": "pdb", "rho": 0.5, "lambda": 3}
    expected.set_bound(PDB(rho=0.5, lambda_=3))
    np.testing.assert_array_equal(block.feed(FIRST), expected.process(FIRST).y)


def test_an_algorithm_without_a_bound_says_so(steered):
    with pytest.raises(SmstreamError, match="has no bound"):
        steered(algorithm="mvdr").send(bound="pdb")


def test_commands_before_the_first_frame_count(steered):
    block = steered(look="strongest")
    assert block.send_raw({})["status"]["look_deg"] is None
    assert block.send(look=62)["state"] == "waiting"
    block.feed(FIRST)
    np.testing.assert_array_equal(block.feed(SECOND), twin(62).process(SECOND).y)


def test_the_state_file_keeps_what_commands_changed(steered, tmp_path):
    before = steered(state=tmp_path / "state")
    before.feed(FIRST)
    before.send(look=62, bound="fixed", gamma=0.2)
    before.feed(FIRST)
    before.send(freeze=True)
    before.beam.close()
    expected = before.feed(SECOND)
    for look in (LOOK, 62):  # the command line as it was, or brought up to date
        after = steered(state=tmp_path / "state", look=look)
        np.testing.assert_array_equal(after.feed(SECOND), expected)
        status = after.send()
        assert (status["look_deg"], status["frozen"], status["bound"]["gamma"]) == (62, True, 0.2)


@pytest.mark.parametrize("command", [{"look": 70}, {"reset": True}, {"freeze": True}], ids=str)
def test_the_total_of_bad_samples_outlasts_a_command(steered, command):
    block, spoilt = steered(), FIRST.copy()
    spoilt[[10, 20], 1] = np.nan
    block.feed(spoilt)
    block.send(**command)
    assert block.beam.status.bad_samples == 2
    block.feed(spoilt)
    assert block.beam.status.bad_samples == 4


def test_a_parameter_alone_keeps_the_default_kind_of_bound(steered):
    block, expected = steered(), twin()
    block.feed(FIRST)
    block.send(lambda_=3)
    expected.set_bound(PDB(lambda_=3))
    np.testing.assert_array_equal(block.feed(SECOND), expected.process(SECOND).y)


def test_a_retune_moves_the_channel_and_outlasts_a_restart(steered, tmp_path):
    settings = {
        "tune": 1e5,
        "bandwidth": 5e4,
        "algorithm": "delay-and-sum",
        "look": 90,
        "state": tmp_path / "s",
    }
    tone = np.exp(-2j * np.pi * 0.2 * np.arange(20_000)).astype(np.complex64)[:, None].repeat(4, axis=1)
    block, radio = steered(**settings), {"rate_hz": 1e6, "frequency_hz": 1e8}
    assert np.abs(block.feed(tone, **radio)[-100:]).max() < 0.01
    with pytest.raises(SmstreamError, match="bandwidth"):
        block.send(bandwidth=3e5, freeze=True)
    with pytest.raises(SmstreamError, match="at most 180"):
        block.send(tune=-2e5, look=200)
    assert (block.send()["tune_hz"], block.send()["frozen"]) == (1e5, False)
    sample = block.send(tune=99.8e6, bandwidth=4e4)["sample"]
    assert np.abs(block.feed(tone, **radio)[-100:]).min() > 0.9
    assert (block.output.first_sample, block.output.frequency_hz, block.output.gap) == (sample, 99.8e6, True)
    assert block.output.beamformer["bandwidth"] == 4e4
    block.beam.close()
    np.testing.assert_array_equal(steered(**settings).feed(tone, **radio), block.feed(tone, **radio))


def chosen_deg(status):
    return [round(each["direction_deg"]) for each in status["emitters"] if each["chosen"]]


def test_nulls_add_up_and_clear_and_any_outlasts_a_restart(steered, tmp_path):
    x, block = jammed(60_000), steered(state=tmp_path / "state")
    block.feed(x)
    assert chosen_deg(block.send()) == [LOOK]
    block.send(null=LOOK)
    block.feed(x)
    status = block.send(null=20)
    assert (status["null_deg"], chosen_deg(status)) == ((LOOK, 20), [])
    status = block.send(look="any", clear_nulls=True, null=115)
    assert (status["look"], status["look_deg"], status["null_deg"]) == ("any", None, (115,))
    with pytest.raises(SmstreamError, match="rho has no effect with a look of any"):
        block.send(rho=0.5)
    block.feed(x)
    assert block.send()["direction_deg"] == pytest.approx(LOOK, abs=2)
    assert (block.output.beamformer["look"], block.output.beamformer["null"]) == ("any", [115])
    block.beam.close()
    np.testing.assert_array_equal(steered(state=tmp_path / "state").feed(x), block.feed(x))


@pytest.mark.parametrize("command", [{"null": 115}, {"look": "any"}], ids=str)
def test_only_auto_mode_takes_a_null_or_any(steered, command):
    with pytest.raises(SmstreamError, match="auto mode"):
        steered(algorithm="mvdr").send(**command)
