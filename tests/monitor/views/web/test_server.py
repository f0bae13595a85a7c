import contextlib
import http.client
import json
import socket
import wave

import numpy as np
import pytest

from smstream.errors import SettingError
from smstream.monitor.settings import MonitorSettings
from smstream.monitor.views.web import handlers
from smstream.monitor.views.web.handlers import Site
from smstream.monitor.views.web.receiver import MAX_LISTENERS
from smstream.monitor.views.web.server import WebPage
from tests.support.monitoring import beam_after, story
from tests.support.processes import wait_until
from tools.ports import free_endpoint, free_port


class Counter:
    """A receiver whose sound is the numbers from 0 on, so many at a time."""

    audio_hz, piece = 48_000, 20_000
    steer = describe = dict

    def sound_since(self, position):
        start = position or 0
        return np.arange(start, start + self.piece).astype("<i2").tobytes(), start + self.piece


def page(port, receiver=None, **options):
    settings = MonitorSettings(sources=free_endpoint(), web=True, port=port, **options)
    return WebPage([beam_after(story())], settings, receiver)


def hear(port, held, **headers):
    connection = held.enter_context(contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)))
    connection.request("GET", "/audio.wav", headers=headers)
    return connection.getresponse()


def ask(port, path, body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.fixture(scope="module")
def port():
    with page(port := free_port(), control=free_endpoint()):
        yield port


@pytest.mark.parametrize("path", ["/", "/monitor.js", "/bokeh.min.js", "/setup", "/view/0"])
def test_only_our_own_origin_and_host_names_are_served(port, path):
    assert ask(port, path)[0] == 200
    assert ask(port, path, Host="localhost:8000", Origin="http://localhost:8000")[0] == 200  # an SSH tunnel
    for origin in ("http://other.example", f"http://127.0.0.1:{port + 1}", "null"):
        assert ask(port, path, Origin=origin)[0] == 403
    for host in (f"other.example:{port}", "127.0.0.1.other.example"):
        assert ask(port, path, Host=host, Origin=f"http://{host}")[0] == 403


def test_no_file_outside_the_page_is_served(port):
    assert ask(port, "/../server.py")[0] in (403, 404)


def test_a_command_must_come_from_the_page(port):
    assert ask(port, "/control/0", '{"freeze": true}')[0] == 403
    assert ask(port, "/control/0", '{"freeze": true}', Origin="http://other.example")[0] == 403


@pytest.mark.parametrize(
    ("body", "words"),
    [("{", "not valid JSON"), ("[]", "JSON object"), ('{"lok": 1}', "'look'"), ('{"look": 1}', "no answer")],
)
def test_a_command_that_fails_says_why(port, body, words, monkeypatch):
    monkeypatch.setattr(handlers, "COMMAND_TIMEOUT_S", 0.1)
    assert words in json.loads(ask(port, "/control/0", body, Origin=f"http://127.0.0.1:{port}")[1])["error"]


def test_without_a_control_endpoint_nothing_steers_and_the_port_is_freed():
    with page(port := free_port()):
        assert json.loads(ask(port, "/view/0")[1])["steers"] is False
        assert ask(port, "/control/0", "{}", Origin=f"http://127.0.0.1:{port}")[0] == 403
    page(port).close()


def test_it_listens_on_one_loopback_address_only(port):
    with socket.socket() as neighbour:
        neighbour.bind(("127.0.0.2", port))  # which a socket on all addresses would hold
    with pytest.raises(SettingError, match=f"{port} is in use"):
        page(port)


def test_a_page_that_others_can_reach_does_not_steer(caplog):
    settings = MonitorSettings(sources=free_endpoint(), web=True, control=free_endpoint())
    site = Site([], settings, "radio-pi", private=False)
    assert site.control == ()
    assert "ssh -L" in caplog.text
    assert [site.answers_to(host) for host in ("radio-pi", "192.0.2.1", "other.example")] == [
        True,
        True,
        False,
    ]


def test_the_sound_is_a_wav_stream_for_our_own_origin_and_host_names_only(port):
    assert ask(port, "/audio.wav")[0] == 404
    with page(port := free_port(), Counter()), contextlib.ExitStack() as held:
        with wave.open(hear(port, held)) as sound:
            assert sound.getparams()[:3] == (1, 2, 48_000)
            assert np.frombuffer(sound.readframes(30_000), "<i2").tolist() == list(range(30_000))
        assert hear(port, held, Origin="http://other.example").status == 403
        assert hear(port, held, Host=f"other.example:{port}").status == 403


def test_listeners_are_limited_and_those_that_stall_delay_nobody_and_lose_their_place(monkeypatch):
    with page(port := free_port(), Counter()), contextlib.ExitStack() as held:
        eager, *stalled = (hear(port, held) for _ in range(MAX_LISTENERS))
        assert f"{MAX_LISTENERS} listeners" in hear(port, held).read().decode()
        assert len(eager.read(10**6)) == 10**6  # far more than the others' sockets hold
        monkeypatch.setattr(handlers, "_STALLED_S", 0.2)
        stalled[0].read(10**5)
        wait_until(lambda: hear(port, held).status == 200, "the stalled listener's place")
        monkeypatch.undo()
        held.close()
        wait_until(lambda: held.close() or {hear(port, held).status for _ in range(MAX_LISTENERS)} == {200})
