import contextlib
import http.client
import json
import socket

import pytest

from smstream.errors import SettingError
from smstream.monitor.settings import MonitorSettings
from smstream.monitor.views.web.handlers import Site
from smstream.monitor.views.web.server import WebPage
from tests.support.monitoring import beam_after, story
from tools.ports import free_endpoint, free_port


def page(port, **options):
    return WebPage(
        [beam_after(story())], MonitorSettings(sources=free_endpoint(), web=True, port=port, **options)
    )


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
def test_a_command_that_fails_says_why(port, body, words):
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
