"""The one table of ways to store an IQ sample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smstream.array_types import Samples
from smstream.stream.frame import ByteCoding


@dataclass(frozen=True)
class SampleFormat:
    """I, then Q, each a number of type ``component`` that stands for (number - zero) / scale."""

    name: str
    component: np.dtype[Any]
    zero: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, component: np.dtype[Any]) -> "SampleFormat":
        """Under SigMF's name and with the `sigmf` package's scale, which maps integers to [-1, 1)."""
        bits = 8 * component.itemsize
        name = f"c{component.kind}{bits}" + {"<": "_le", ">": "_be", "|": ""}[component.str[0]]
        scale = 1.0 if component.kind == "f" else 2.0 ** (bits - 1)
        return cls(name, component, scale if component.kind == "u" else 0.0, scale)

    @property
    def cell(self) -> np.dtype[Any]:
        """A type as wide as one sample, in which NumPy moves samples fast without looking at them."""
        size = 2 * self.component.itemsize
        return np.dtype(f"u{size}" if size <= 8 else f"V{size}")

    @property
    def full_scale(self) -> float | None:
        """The largest I or Q that can be stored, rounded as decoded samples are."""
        if self.component.kind == "f":
            return None
        symmetric = self.zero % 1 == 0.5  # otherwise there is one step fewer above zero than below
        return 1.0 if symmetric else float(np.float32(1 - 1 / self.scale))

    @property
    def coding(self) -> ByteCoding | None:
        """How a link describes this format, if it can carry it as it is."""
        if self.component.itemsize != 1:
            return None
        return ByteCoding(self.component.kind == "i", self.zero, self.scale)

    def decode(self, cells: NDArray[Any]) -> Samples:
        """Convert a C-contiguous (n, m) array of `cell`, which it may reuse. Native cf32 costs nothing."""
        parts = cells.view(self.component)
        if parts.dtype != np.float32:
            with np.errstate(over="ignore", invalid="ignore"):
                parts = parts.astype(np.float32)
        if self.zero:
            parts -= self.zero
        if self.scale != 1:
            parts /= self.scale
        return parts.view(np.complex64)


def _by_sigmf_name() -> dict[str, SampleFormat]:
    """Every complex SigMF datatype. Without a byte order, a name means little-endian."""
    table: dict[str, SampleFormat] = {}
    for code in ("f4", "f8", "i4", "u4", "i2", "u2", "i1", "u1"):
        little, big = (SampleFormat.of(np.dtype(order + code)) for order in "<>")
        bare = little.name.removesuffix("_le")
        table |= {bare: little, f"{bare}_le": little, f"{bare}_be": big}
    return table


SIGMF_FORMATS = _by_sigmf_name()

SAMPLE_FORMATS = {
    **SIGMF_FORMATS,
    "cu8": replace(SIGMF_FORMATS["cu8"], zero=127.5, scale=127.5),  # rtl_sdr
    "sc16q11": replace(SIGMF_FORMATS["ci16"], name="sc16q11", scale=2048.0),  # bladeRF
    # What GNU Radio, UHD and SoapySDR call the same things.
    **dict.fromkeys(("fc32", "cfile"), SIGMF_FORMATS["cf32"]),
    "fc64": SIGMF_FORMATS["cf64"],
    **dict.fromkeys(("sc16", "cs16"), SIGMF_FORMATS["ci16"]),
    **dict.fromkeys(("sc8", "cs8"), SIGMF_FORMATS["ci8"]),
}

CF32 = SAMPLE_FORMATS["cf32"]
