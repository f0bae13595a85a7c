"""What the stage holds back, and that all of it comes out in its place."""

import numpy as np
import pytest

from smstream.flow.beam import commands
from smstream.flow.beam.settings import BeamStageSettings
from smstream.flow.beam.stage import BeamStage
from smstream.flow.beam.startup import LEARN_SNAPSHOTS
from smstream.stream.link.sample_count import end_after
from tests.support.late import Late, counting

DELAY = 7


@pytest.fixture(autouse=True)
def late(monkeypatch):
    monkeypatch.setattr(commands, "make_beamformer", lambda *_: Late(DELAY))


def beam_of(**settings):
    return BeamStage(BeamStageSettings(look=90, **settings), "beam")


def indices(outputs):
    """Of the samples put out, each of which must hold its own."""
    found = [index for each in outputs for index in range(each.first_sample, each.next_sample)]
    assert [value for each in outputs for value in each.samples[:, 0].real.tolist()] == found
    return found


def fed(beam, *frames):
    return [output for frame in frames for output in beam.process(frame)]


@pytest.mark.parametrize(("length", "frame_size"), [(3, 1), (5000, 77), (70_000, 999), (70_000, 70_000)])
def test_a_recording_is_learnt_from_and_then_put_out_from_its_first_sample(length, frame_size):
    beam = beam_of()
    frames = [counting(at, min(frame_size, length - at), unpaced=True) for at in range(0, length, frame_size)]
    outputs = fed(beam, *frames, end_after(frames[-1]))
    assert beam.beamformer.lessons == [list(range(min(length, LEARN_SNAPSHOTS)))]
    assert indices(outputs) == list(range(length))
    assert [each.end for each in outputs].index(True) == len(outputs) - 1


@pytest.mark.parametrize(
    ("settings", "unpaced"), [({}, False), ({"algorithm": "mvdr", "no_align": True}, True)]
)
def test_neither_a_radio_nor_an_algorithm_that_cannot_learn_is_held_back(settings, unpaced):
    beam = beam_of(**settings)
    assert indices(fed(beam, counting(0, 100, unpaced=unpaced))) == list(range(100 - DELAY))
    assert beam.beamformer.lessons == []


@pytest.mark.parametrize("follows", [counting(100, 0), counting(100, 50, unpaced=True, frequency_hz=2e8)])
def test_the_lesson_ends_where_the_source_pauses_or_is_retuned(follows):
    beam = beam_of()
    assert fed(beam, counting(0, 100, unpaced=True)) == []
    assert indices(fed(beam, follows)) == list(range(follows.next_sample - DELAY))
    assert beam.beamformer.lessons == [list(range(100))]


def test_a_failure_upstream_loses_nothing_that_was_held():
    beam = beam_of()
    fed(beam, counting(0, 100, unpaced=True))
    assert indices(list(beam.flush())) == list(range(100))


@pytest.mark.parametrize("rest", [0, 50])
def test_a_block_that_is_paused_while_it_holds_frames_carries_on_without_a_seam(tmp_path, rest):
    with beam_of(state=tmp_path / "state") as before:
        outputs = [*fed(before, counting(0, 100, unpaced=True)), *before.flush()]
    after = beam_of(state=tmp_path / "state")
    outputs += fed(after, counting(100, rest, unpaced=True, end=True))
    assert indices(outputs) == list(range(100 + rest))
    assert after.beamformer.lessons == []


def test_the_next_file_of_a_capture_starts_with_its_own_first_sample(tmp_path):
    for stream in ("first", "second"):
        with beam_of(state=tmp_path / "state") as beam:
            assert indices(fed(beam, counting(0, 100, stream_id=stream, end=True))) == list(range(100))


def test_the_beamformer_of_the_old_frequency_finishes_its_samples():
    beam = beam_of(spacing=0.1, units="metres")
    frames = counting(0, 100, frequency_hz=1e8), counting(100, 50, frequency_hz=2e8, gap=True, end=True)
    outputs = fed(beam, *frames)
    assert indices(outputs) == list(range(150))
    assert np.concatenate([[each.frequency_hz] * len(each) for each in outputs]).tolist().count(1e8) == 100
