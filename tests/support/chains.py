"""Chains of real processes, and what they report."""

import json
import re

import numpy as np
import pytest
import sigmf

from smstream import ULA, SMCMGSCBeamformer
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from tests.support.processes import wait_until
from tools.ports import free_endpoint

LOOK = 60


def jammed(length, channels=4):
    emitters = [Emitter(angle=LOOK), Emitter(angle=115, power_db=20, waveform="noise")]
    return synthesize(Scene(channels=channels, length=length, emitters=emitters, seed=3)).x


def counts(block):
    """The numbers of a block's last line: (sent,) for a source, and (received, lost) for the others."""
    return tuple(int(n.replace(",", "")) for n in re.findall(r"\d[\d,]*", block.stdout.splitlines()[-1])[:2])


def captures(meta_path):
    """(position in the file, index in the stream) of each stretch of a SigMF recording."""
    entries = json.loads(meta_path.read_text())["captures"]
    return [(c["core:sample_start"], c.get("core:global_index", c["core:sample_start"])) for c in entries]


def recorded(meta_path):
    return np.fromfile(meta_path.with_suffix(".sigmf-data"), np.complex64)


def wait_for_growth(meta_path):
    """Wait until a sink has written more than it has now."""

    def size():
        data = meta_path.with_suffix(".sigmf-data")
        return data.stat().st_size if meta_path.exists() else 0

    before = size()
    wait_until(lambda: size() > before, f"samples in {meta_path.name}")


def paced_twin(rate_hz=200e3):
    """The library's equal of a chain that runs in real time, and so learns nothing beforehand."""
    beamformer = SMCMGSCBeamformer(ULA(4), LOOK)
    beamformer.set_rate(rate_hz)
    return beamformer


def through_the_manuals_chain(start, recording, output):
    """The samples that its three commands record, with no warning and in a valid file."""
    raw, beam, telemetry = (free_endpoint() for _ in range(3))
    blocks = [
        start("source", recording, "--out", raw),
        start("beamform", "--in", raw, "--out", beam, "--telemetry", telemetry, "--look", LOOK),
        start("sink", output, "--in", beam),
    ]
    assert not any("warning" in block.finish().stderr for block in blocks)
    written = sigmf.fromfile(output)
    written.validate()
    assert written.get_global_field("smstream:beamformer")["look"] == LOOK
    return written.read_samples()


class Chain:
    """Starts each block of one chain, as often as a test likes, on a recording of 50,001 snapshots."""

    def __init__(self, start, folder):
        self._start = start
        self.raw, self.beam, self.telemetry, self.control = (free_endpoint() for _ in range(4))
        self.x, self.input, self.output = jammed(50_001), folder / "in.npy", folder / "out.sigmf-meta"
        np.save(self.input, self.x)

    def source(self, *options):
        return self._start("source", self.input, "--out", self.raw, *options)

    def endless_source(self, *options):
        return self.source("--loop", "--realtime", "--rate", "200k", *options)

    def beamform(self, *options):
        links = "--in", self.raw, "--out", self.beam, "--telemetry", self.telemetry, "--control", self.control
        return self._start("beamform", *links, "--look", LOOK, *options)

    def sink(self, *options, output=None, direct=False, **popen):
        endpoint = self.raw if direct else self.beam
        return self._start("sink", output or self.output, "--in", endpoint, *options, **popen)

    def looped(self, length):
        return np.resize(self.x, (length, self.x.shape[1]))


@pytest.fixture
def chain(start, tmp_path):
    return Chain(start, tmp_path)
