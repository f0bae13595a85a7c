"""A real-time blind beamformer for software-defined radio arrays.

The names in ``__all__`` are the public interface. They load on first use, so that commands
which do no beamforming start without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from smstream import moved

__version__ = "0.1.0"

moved.install()

_MODULE_OF = {
    "SMCMGSCBeamformer": "dsp.beamformers.sm_cm_gsc",
    "SMCMDFPBeamformer": "dsp.beamformers.sm_cm_dfp",
    "CMGSCBeamformer": "dsp.beamformers.gradient",
    "MVGSCBeamformer": "dsp.beamformers.gradient",
    "MVDRBeamformer": "dsp.beamformers.classical",
    "DelayAndSumBeamformer": "dsp.beamformers.classical",
    "BeamOutput": "dsp.interface",
    "Status": "dsp.interface",
    "FixedBound": "dsp.bounds",
    "PDB": "dsp.bounds",
    "PIDB": "dsp.bounds",
    "AntennaArray": "dsp.spatial.geometry",
    "UCA": "dsp.spatial.geometry",
    "ULA": "dsp.spatial.geometry",
    "separate": "flow.tasks.separate.in_memory",
    "Signal": "flow.tasks.separate.in_memory",
    "send": "stream.client",
    "receive": "stream.client",
    "receive_telemetry": "stream.client",
    "Frame": "stream.frame",
    "Telemetry": "stream.telemetry",
    "SmstreamError": "errors",
}

if TYPE_CHECKING:  # editors and type checkers see the real classes, and no others
    from smstream.dsp.beamformers.classical import DelayAndSumBeamformer as DelayAndSumBeamformer
    from smstream.dsp.beamformers.classical import MVDRBeamformer as MVDRBeamformer
    from smstream.dsp.beamformers.gradient import CMGSCBeamformer as CMGSCBeamformer
    from smstream.dsp.beamformers.gradient import MVGSCBeamformer as MVGSCBeamformer
    from smstream.dsp.beamformers.sm_cm_dfp import SMCMDFPBeamformer as SMCMDFPBeamformer
    from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer as SMCMGSCBeamformer
    from smstream.dsp.bounds import PDB as PDB
    from smstream.dsp.bounds import PIDB as PIDB
    from smstream.dsp.bounds import FixedBound as FixedBound
    from smstream.dsp.interface import BeamOutput as BeamOutput
    from smstream.dsp.interface import Status as Status
    from smstream.dsp.spatial.geometry import UCA as UCA
    from smstream.dsp.spatial.geometry import ULA as ULA
    from smstream.dsp.spatial.geometry import AntennaArray as AntennaArray
    from smstream.errors import SmstreamError as SmstreamError
    from smstream.flow.tasks.separate.in_memory import Signal as Signal
    from smstream.flow.tasks.separate.in_memory import separate as separate
    from smstream.stream.client import receive as receive
    from smstream.stream.client import receive_telemetry as receive_telemetry
    from smstream.stream.client import send as send
    from smstream.stream.frame import Frame as Frame
    from smstream.stream.telemetry import Telemetry as Telemetry
else:
    __all__ = list(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'smstream' has no attribute {name!r}")
        return getattr(import_module(f"smstream.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
