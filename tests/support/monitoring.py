"""Telemetry of a real beamformer on a known scene, and a publisher that repeats it."""

import functools
import threading
from dataclasses import replace

import numpy as np
import pytest

from smstream import SMCMGSCBeamformer
from smstream.errors import SmstreamError
from smstream.monitor.model.beam_record import BeamRecord
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from smstream.stream.telemetry import Preview, Telemetry
from smstream.stream.telemetry_link import TelemetryPublisher
from tests.support.processes import wait_until
from tools.ports import free_endpoint

FRAME, FRAMES = 4096, 40
SIGNAL = Emitter(angle=60)
JAMMER = Emitter(angle=110, power_db=30, waveform="tone", offset=250e3, start=FRAME * FRAMES // 2)
HOSTILE_NAME = "<img src=x onerror=alert(1)>[bold]$\\nope$\x1b[2J"


def reports_of(scene, frames=12):
    """Reports 50 ms apart, each with a preview."""
    x = synthesize(replace(scene, length=frames * FRAME)).x
    beamformer = SMCMGSCBeamformer(scene.antennas, scene.wanted.angle)
    for number, block in enumerate(np.split(x, frames)):
        out, status = beamformer.process(block), beamformer.status
        yield Telemetry(
            **dict.fromkeys(("lost_samples", "bad_samples", "bad_messages"), 0),
            **{name: getattr(status, name) for name in ("state", "sinr_db", "direction_deg", "emitters")},
            **dict.fromkeys(("end", "frozen"), False),
            beam="north",
            stream_id="one",
            origin="scene.toml",
            algorithm="sm-cm-gsc",
            first_sample=number * FRAME,
            received_samples=(number + 1) * FRAME,
            rate_hz=scene.rate,
            frequency_hz=None,
            sent_ns=number * 50_000_000,
            updated=out.updated,
            gamma=out.gamma,
            update_rate=float(out.updated.mean()),
            modulus_error=0.1,
            weights=beamformer.weights,
            angles=scene.antennas.angles,
            look_deg=beamformer.look_deg,
            levels_db=10 * np.log10(np.mean(np.abs(block) ** 2, axis=0)),
            clipping=np.zeros(block.shape[1]),
            load=0.1,
            latency_s=0.002,
            preview=Preview(snapshots=block[:1024], output=out.y[:1024], positions=scene.antennas.positions),
        )


@functools.cache
def story():
    """Eight antennas, and a jammer that switches on halfway."""
    return tuple(reports_of(Scene(channels=8, noise_db=-10, emitters=[SIGNAL, JAMMER]), FRAMES))


@functools.cache
def round_story():
    """A circle, with a jammer to its left."""
    emitters = [Emitter(angle=200), Emitter(angle=90, power_db=30, waveform="noise")]
    return tuple(reports_of(Scene(channels=5, array="uca", emitters=emitters)))


def last_report(**changes):
    return replace(story()[-1], **changes)


def beam_after(reports, **options):
    beam = BeamRecord(**options)
    for report in reports:
        beam.add(report)
    return beam


def next_command(control):
    """The next that a `ControlServer` gets. It is refused, with the words "noted"."""
    heard = []

    def note(command):
        heard.append(command)
        raise SmstreamError("noted")

    return wait_until(lambda: control.serve(note) or heard, "a command")[0]


class Repeater:
    """Publishes ``report``, which a test may change or set to None, until it is closed."""

    def __init__(self, report, keys=None):
        self.report, self.endpoint = report, free_endpoint()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._repeat, args=(TelemetryPublisher(self.endpoint, keys),))
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()

    def _repeat(self, publisher):
        with publisher:
            sent_ns = 0
            while not self._closing.wait(0.05):
                sent_ns += 50_000_000
                if report := self.report:
                    publisher.publish(replace(report, sent_ns=sent_ns))


@pytest.fixture
def publish():
    started = []

    def launch(*arguments):
        started.append(Repeater(*arguments))
        return started[-1]

    yield launch
    for repeater in started:
        repeater.close()
