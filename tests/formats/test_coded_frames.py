import numpy as np
import pytest

from smstream.formats import open_recording
from smstream.formats.settings import RecordingSettings


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(
    ("settings", "stays_coded"),
    [
        ({"format": "cu8"}, True),
        ({"format": "ci8"}, True),
        ({"format": "ci16"}, False),
        ({"format": "cu8", "swap_iq": True}, False),
    ],
)
def test_samples_left_as_bytes_decode_to_the_same_bits(tmp_path, files, settings, stays_coded):
    paths = [tmp_path / f"{n}.bin" for n in range(files)]
    for seed, path in enumerate(paths):
        np.random.default_rng(seed).integers(0, 256, 8000, np.uint8).tofile(path)
    with open_recording(paths, RecordingSettings(channels=2, **settings)) as reader:
        for coded, plain in zip(reader.coded_frames(300), reader.frames(300), strict=True):
            assert bool(coded.coding) == stays_coded
            assert (coded.first_sample, coded.channels) == (plain.first_sample, plain.channels)
            assert coded.decoded().samples.tobytes() == plain.samples.tobytes()
