"""Samples as the bytes of a file or a pipe."""

from typing import Any

import numpy as np

from smstream.array_types import Samples
from smstream.formats.base.sample_formats import SampleFormat

WRITTEN_FORMATS = ("cf32", "ci16", "ci8", "cu8")


class _RealFormat(SampleFormat):
    """I alone."""

    @property
    def cell(self) -> np.dtype[Any]:
        return self.component


AUDIO = _RealFormat("ri16_le", np.dtype("<i2"), scale=2.0**15)


def encoded(samples: Samples, sample_format: SampleFormat) -> memoryview:
    """Interleaved. An integer format holds ±1, and saturates beyond."""
    samples = np.ascontiguousarray(samples, "<c8").reshape(-1)
    parts = samples.real if sample_format is AUDIO else samples.view("<f4")
    if sample_format.component.kind != "f":
        limits = np.iinfo(sample_format.component)
        parts = np.clip(np.rint(parts * sample_format.scale + sample_format.zero), limits.min, limits.max)
    return np.ascontiguousarray(parts, sample_format.component).view("u1").data
