import stat

import pytest
import zmq
import zmq.auth

from smstream.errors import SettingError, SmstreamError
from smstream.stream.link.endpoints import checked_endpoint, is_local
from smstream.stream.link.keys import create_keys, load_keys
from smstream.stream.link.sockets import Server
from tools.ports import free_endpoint


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("127.0.0.1:5550", "must look like tcp://127.0.0.1:5550"),
        ("tcp://127.0.0.1", "must look like"),
        ("udp://127.0.0.1:5550", "must look like"),
        ("tcp://127.0.0.1:70000", "port from 1 to 65535"),
        ("tcp://*:5550", "must name the host"),
        ("gr+tcp://127.0.0.1:5550", "INPUT of a source"),
        ("ipc://" + "x" * 200, "path of 1 to 103 bytes"),
    ],
)
def test_a_malformed_endpoint_is_named(written, advice):
    with pytest.raises(SettingError, match=f"^in .*{advice}"):
        checked_endpoint(written, "in", connecting=True)


def test_case_and_spaces_around_an_endpoint_do_not_matter():
    assert checked_endpoint(" TCP://localhost:5550/ ") == "tcp://localhost:5550"


def test_only_loopback_and_ipc_are_local():
    assert all(map(is_local, ["tcp://127.0.0.2:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc://x"]))
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://192.0.2.1:1", "tcp://[::]:1"]))


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_an_address_is_in_use_until_its_server_closes(transport, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    endpoint = free_endpoint() if transport == "tcp" else "ipc://link"
    for _ in range(2):
        with Server(zmq.ROUTER, endpoint, None), pytest.raises(SmstreamError, match="address is in use"):
            Server(zmq.ROUTER, endpoint, None)


def test_an_ipc_endpoint_never_replaces_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(SmstreamError, match="in use"):
        Server(zmq.ROUTER, "ipc://notes", None)
    assert (tmp_path / "notes").read_text() == "keep"


def test_keys_are_private_zeromq_certificates(tmp_path):
    public, secret = create_keys(tmp_path, "host")
    keys = load_keys(tmp_path)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert zmq.auth.load_certificate(secret) == (keys.public, keys.secret)
    assert zmq.auth.load_certificate(public) == (keys.public, None)


def test_a_key_that_came_through_windows_is_the_same(tmp_path):
    create_keys(tmp_path / "here", "here")
    public, _ = create_keys(tmp_path / "there", "there")
    (tmp_path / "here" / "THERE.KEY").write_text(public.read_text(), "utf-16", newline="\r\n")
    assert load_keys(tmp_path / "there").public in load_keys(tmp_path / "here").trusted


def test_bad_key_folders_are_explained(tmp_path):
    with pytest.raises(SmstreamError, match="smstream keygen"):
        load_keys(tmp_path)
    public, _ = create_keys(tmp_path, "host")
    with pytest.raises(SmstreamError, match="--force"):
        create_keys(tmp_path, "host")
    with pytest.raises(SmstreamError, match="one folder per host"):
        create_keys(tmp_path, "other")
    public.write_text(public.read_text()[:-9])
    with pytest.raises(SmstreamError, match=r"host\.key has no line public-key"):
        load_keys(tmp_path)
