import numpy as np
import pytest

from smstream.flow.beam.meters import measure_channels


@pytest.mark.filterwarnings("error")
def test_levels_and_clipping_pass_over_bad_samples():
    x = np.tile(np.complex64([0.1, 1 + 1j, 0, 1j]), (100, 1))
    x[:50, 3], x[:10, 0], x[10:20, 0] = 0, np.nan, np.inf
    levels_db, clipping = measure_channels(x, full_scale=1.0)
    assert levels_db == pytest.approx([-20, 3.01, -200, -3.01], abs=0.01)
    assert clipping.tolist() == [0, 1, 0, 0.5]
