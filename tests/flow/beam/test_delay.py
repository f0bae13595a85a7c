"""Output i belongs to input i, however late the beamformer is and however the stream is cut or broken."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smstream import ULA, SMCMGSCBeamformer
from smstream.flow.beam.delay import DelayRemover
from smstream.sim.scene import Emitter, Scene
from smstream.sim.synthesis import synthesize
from smstream.stream.frame import Frame
from smstream.stream.link.sample_count import end_after
from tests.support.late import Late, counting


def through(remover, beamformer, frames):
    return [each for f in frames for each in remover.place(f, beamformer.process(f.samples), beamformer)]


@given(
    st.integers(0, 9),
    st.lists(
        st.tuples(st.integers(1, 12), st.sampled_from([None, None, 0, 3, "restart"])), min_size=1, max_size=8
    ),
)
def test_every_sample_keeps_its_index_time_flag_and_gap(delay, cuts):
    frames, at, stream = [], 0, ""
    for length, jump in cuts:
        at, stream = (0, stream + "+") if jump == "restart" else (at + (jump or 0), stream)
        frames.append(counting(at, length, gap=jump is not None, stream_id=stream))
        at += length
    *placed, (end, nothing) = through(DelayRemover(delay), Late(delay), [*frames, end_after(frames[-1])])
    assert (end.end, end.first_sample, len(nothing.y)) == (True, at, 0)
    for place, out in placed:
        index = place.first_sample + np.arange(len(out.y))
        assert out.y.tolist() == out.gamma.tolist() == index.tolist()
        assert out.updated.tolist() == (index % 2 == 1).tolist()
        assert (place.time_ns, place.end) == (1000 * place.first_sample, False)

    def marks(all_frames):
        return [(f.stream_id, f.first_sample + n, f.gap and not n) for f in all_frames for n in range(len(f))]

    assert marks(place for place, _ in placed) == marks(frames)


@pytest.mark.parametrize("first_length", [3, 20])
def test_a_later_run_puts_out_what_an_earlier_one_left_pending(first_length):
    before, beamformer = DelayRemover(5), Late(5)
    placed = through(before, beamformer, [counting(0, first_length)])
    placed += through(DelayRemover(5, before.pending), beamformer, [counting(first_length, 9, end=True)])
    assert np.concatenate([out.y for _, out in placed]).tolist() == list(range(first_length + 9))
    assert all(out.y[0] == place.first_sample for place, out in placed[:-1])


@pytest.mark.parametrize(("taps", "held"), [("auto", 0), (15, 7)])
def test_a_stall_releases_the_last_outputs_unless_a_filter_needs_what_follows(taps, held):
    x = synthesize(Scene(channels=4, length=40_000, emitters=(Emitter(angle=60), Emitter(angle=120)))).x
    first, second = Frame(samples=x[:30_000]), Frame(samples=x[30_000:], first_sample=30_000, end=True)
    remover, beamformer = DelayRemover(7), SMCMGSCBeamformer(ULA(4), 60, taps=taps)
    expected = through(DelayRemover(7), beamformer.copy(), [first, second])
    placed = through(remover, beamformer, [first]) + remover.catch_up(beamformer)
    assert sum(len(out.y) for _, out in placed) == 30_000 - held
    placed += through(remover, beamformer, [second])
    assert np.array_equal(*(np.concatenate([out.y for _, out in each]) for each in (placed, expected)))
