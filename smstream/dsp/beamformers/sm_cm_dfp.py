"""The set-membership constant-modulus beamformer in direct form."""

import numpy as np

from smstream.dsp.beamformers.sm_cm_gsc import SMCMGSCBeamformer
from smstream.dsp.bounds import Bound, FixedBound
from smstream.dsp.spatial.geometry import AntennaArray
from smstream.errors import SettingError


class SMCMDFPBeamformer(SMCMGSCBeamformer):
    """One weight vector, whose gradient is projected onto the constraint aᴴw = v::

        w(i+1) = w(i) - μ(i) e(i) y*(i) (I - a aᴴ) r(i)        w(0) = v a

    The step μ(i) puts |y|² on the edge of 1 ± γ(i), and PIDB measures interference as v aᴴr - y.
    Since Bᴴ B = I - a aᴴ, this is algebraically SM-CM-GSC with its auxiliary weights starting at
    zero, and it runs that loop. The arguments are those of `SMCMGSCBeamformer` in paper mode.
    """

    def __init__(
        self,
        array: AntennaArray,
        look_deg: float,
        *,
        bound: Bound | None = None,
        noise_power: float | None = None,
        v: float = 1.0,
    ) -> None:
        if noise_power is None and not isinstance(bound, FixedBound):
            raise SettingError("is needed by a dynamic bound; give it, or use a fixed bound", "noise_power")
        start = np.zeros(len(array)) if isinstance(array, AntennaArray) else None
        super().__init__(
            array, look_deg, mode="paper", bound=bound, noise_power=noise_power, v=v, initial_weights=start
        )
