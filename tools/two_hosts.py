"""Run the two-host example across two network namespaces, cut the link between them, and check the counts.

    sudo .venv/bin/python -m tools.two_hosts

Needs root and iproute2. The namespaces are joined only to each other, and are removed afterwards.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from smstream import SMCMGSCBeamformer
from smstream.array_types import Samples
from smstream.sim.scene import load_scene
from smstream.sim.synthesis import synthesize
from smstream.stream.link.keys import create_keys
from tools.chain_rig import PATIENCE_S, wait_until

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
CUTS_S = (2, 15)
"""TCP rides out the first. The second breaks the connection."""

_RADIO, _DESK = (f"smstream-{host}-{os.getpid()}" for host in ("radio", "desk"))
_ADDRESSES = {_RADIO: "10.99.0.1", _DESK: "10.99.0.2"}


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


@contextmanager
def namespaces() -> Iterator[None]:
    with ExitStack() as held:
        for host in _ADDRESSES:
            ip(f"netns add {host}")
            held.callback(ip, f"netns delete {host}")
        ip(f"-n {_RADIO} link add wire type veth peer name wire netns {_DESK}")
        for host, address in _ADDRESSES.items():
            ip(f"-n {host} address add {address}/24 dev wire")
            ip(f"-n {host} link set wire up")
            ip(f"-n {host} link set lo up")
        yield


def prepare(folder: Path, delivery: str) -> None:
    """The example, made endless and encrypted, in a folder for each host."""
    graph = (EXAMPLES / "flowgraphs/two-hosts.toml").read_text()
    graph = graph.replace("192.0.2.10", _ADDRESSES[_RADIO]).replace("# keys", "keys")
    graph = graph.replace("../scenes", str(EXAMPLES / "scenes"))
    graph = graph.replace("[source]", f'[source]\nloop = true\ndelivery = "{delivery}"\nconsumers = 1')
    public = {host: create_keys(folder / host / "keys", host)[0] for host in _ADDRESSES}
    for host, peer in ((_RADIO, _DESK), (_DESK, _RADIO)):
        shutil.copy(public[peer], folder / host / "keys")
        (folder / host / "graph.toml").write_text(graph)


def run_with_cuts(folder: Path, data: Path) -> str:
    """What both hosts printed."""

    def next_samples() -> float:
        """Seconds until the sink writes more."""
        size, started = data.stat().st_size if data.exists() else 0, time.monotonic()
        if not wait_until(lambda: data.exists() and data.stat().st_size > size):
            raise SystemExit("the chain did not resume")
        return time.monotonic() - started

    with namespaces(), ExitStack() as held:
        hosts = []
        for host, blocks in ((_RADIO, "source"), (_DESK, "beamform,sink")):
            command = ["ip", "netns", "exec", host, sys.executable, "-m", "smstream", "run", "--only", blocks]
            graph = str(folder / host / "graph.toml")
            hosts.append(subprocess.Popen([*command, graph], stdout=subprocess.PIPE, text=True))
            held.callback(hosts[-1].kill)
        next_samples()
        for cut_s in CUTS_S:
            time.sleep(2)
            ip(f"-n {_RADIO} link set wire down")
            time.sleep(cut_s)
            ip(f"-n {_RADIO} link set wire up")
            print(f"cut for {cut_s} s: samples again {next_samples():.1f} s after the repair", flush=True)
        time.sleep(2)
        hosts[0].send_signal(signal.SIGINT)
        return "".join(host.communicate(timeout=PATIENCE_S)[0] for host in hosts)


def is_unbroken_output(y: Samples) -> bool:
    """Whether ``y`` is exactly what one beamformer makes of the looped scene."""
    scene = load_scene(EXAMPLES / "scenes/jammer.toml")
    x = synthesize(scene).x
    beamformer = SMCMGSCBeamformer(scene.antennas, 60, taps="auto")
    beamformer.set_rate(scene.rate)
    expected = np.concatenate([beamformer.process(x).y for _ in range(len(y) // len(x) + 2)])
    return np.array_equal(y, expected[beamformer.delay : beamformer.delay + len(y)])


def trial(folder: Path, delivery: str) -> bool:
    prepare(folder, delivery)
    data = folder / _DESK / "two-hosts.sigmf-data"
    printed = run_with_cuts(folder, data).replace(",", "")
    sent = int(re.findall(r"source: (\d+) samples sent", printed)[0])
    received, lost = map(int, re.findall(r"sink: (\d+) samples received (\d+) lost", printed)[0])
    y = np.fromfile(data, np.complex64)
    last = json.loads(data.with_suffix(".sigmf-meta").read_text())["captures"][-1]
    marked_lost = last["core:global_index"] - last["core:sample_start"]
    passed = sent == received + lost and len(y) == received and marked_lost == lost
    if delivery == "lossless":
        passed &= not lost and is_unbroken_output(y)
    print(f"{'pass' if passed else 'FAIL'} {delivery}: {sent:,} sent, {received:,} received, {lost:,} lost")
    return passed


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        results = [trial(Path(folder) / delivery, delivery) for delivery in ("lossless", "live")]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
