import os
import signal
import socket
import wave
from urllib.request import ProxyHandler, build_opener

import numpy as np

from tests.support.processes import smstream, wait_until
from tools.ports import free_port


def test_with_no_input_it_plays_the_example_in_any_folder_and_opens_a_browser(start, tmp_path):
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > "{tmp_path}/opened"\n')
    browser.chmod(0o755)
    command = start("listen", "--port", free_port(), cwd=tmp_path, env=os.environ | {"BROWSER": str(browser)})
    command.wait_for("look emitter-1, tune -50000")
    url = wait_until(lambda: (tmp_path / "opened").exists() and (tmp_path / "opened").read_text().strip())
    assert f"Listen at {url} " in command.stdout
    with build_opener(ProxyHandler({})).open(f"{url}audio.wav") as stream, wave.open(stream) as sound:
        assert np.frombuffer(sound.readframes(48_000), "<i2").std() > 1000
        assert "0 lost" in command.finish(send=signal.SIGINT).stdout
        stream.read()  # which raises if the stream was cut off


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", port := free_port())):
        assert f"--port {port} is in use" in smstream("listen", "--port", port, status=2).stderr
