import numpy as np
import pytest

from smstream.errors import InputError
from tests.support.environment import shared
from tests.support.heimdall import CALIBRATION, frame_bytes
from tests.support.recordings import SAVERS, frames_of, noise, samples_of, save

X = noise(channels=5)


def test_a_folder_stands_for_its_sequence(tmp_path):
    SAVERS["iqf"](tmp_path / "run", X)
    save(tmp_path / "notes.txt", b"")
    np.testing.assert_array_equal(samples_of(tmp_path), X)


def test_unusable_missing_and_cut_off_frames(tmp_path, caplog):
    changes = {1: {"frame_type": CALIBRATION}, 2: {"overdrive": 0b100}, 4: {}, 5: {"iq_sync": 0}}
    for index in (0, 1, 2, 4, 5, 6):
        save(tmp_path / f"run_{index}.iqf", frame_bytes(X[:100], index=index, **changes.get(index, {})))
    save(tmp_path / "run_7.iqf", frame_bytes(X[:100], index=7)[:-85])
    save(tmp_path / "run_8.iqf", b"")
    assert [(f.first_sample, len(f), f.gap, f.overdriven) for f in frames_of(tmp_path)] == [
        (0, 100, False, ()),
        (100, 100, True, (2,)),
        (300, 100, True, ()),
        (400, 100, True, ()),
        (500, 89, False, ()),
    ]
    for warning in ("skipping 2 of 7", "89 whole snapshots of the 100", "run_8.iqf is cut off"):
        assert warning in caplog.text


def test_headers_made_by_the_firmware():
    (frame,) = frames_of(shared("samples/kraken_synthetic_3frames.bin"))
    np.testing.assert_array_equal(frame.samples, np.arange(1, 5) + 1j * np.arange(8)[:, None])
    assert (frame.rate_hz, frame.frequency_hz) == (2.4e6, 433.92e6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (frame_bytes(X, delay_sync=0), "none of the 1 KrakenSDR frames"),
        (frame_bytes(X) + frame_bytes(X[:, :4], index=1), r"mix \[4, 5\] channels"),
        (frame_bytes(X, version=8), "version 8"),
    ],
    ids=["unsynchronised", "two arrays", "newer"],
)
def test_what_cannot_be_beamformed_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        frames_of(save(tmp_path / "run_0.iqf", content))


def test_frames_after_damage_are_not_dropped_in_silence(tmp_path, caplog):
    frames_of(save(tmp_path / "padded_0.iqf", frame_bytes(X) + bytes(262_144)))
    assert not caplog.text
    frames_of(save(tmp_path / "stream.bin", frame_bytes(X) + frame_bytes(X, index=1)[1:]))
    assert "ignoring 25,023 of its 50,047 bytes" in caplog.text
