"""The beamformer as a block of a flowgraph."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gnuradio import gr

from smstream.array_types import Samples
from smstream.dsp.beamformers.catalogue import make_beamformer
from smstream.dsp.beamformers.settings import STRONGEST, BeamSettings
from smstream.dsp.interface import Status
from smstream.dsp.looks import WHOLE_BAND
from smstream.dsp.spatial.settings import ArraySettings
from smstream.errors import SettingError
from smstream.settings import setting

_PLACE = "smstream Beamformer"

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class _Settings(BeamSettings, ArraySettings):
    rate: float | None = setting(None, "The sample rate.", metavar="HZ", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.look == STRONGEST:
            raise SettingError("must be an angle or emitter-1 in a flowgraph, and not strongest", "look")


class Beamformer(gr.sync_block):  # type: ignore[misc]
    """One complex input per antenna. The outputs are y, γ and the update flag; the last two are optional.

    ``settings`` are the array and beamformer keys of a flowgraph file, such as ``spacing=0.4``.
    As in Python, there is one tap unless they ask for more.
    """

    def __init__(self, channels: int, look: float | str, **settings: Any) -> None:
        outputs = gr.py_io_signature(1, 3, [np.complex64, np.float32, np.uint8])
        super().__init__(_PLACE, [np.complex64] * channels, outputs)
        self.set_tag_propagation_policy(gr.TPP_DONT)  # or every tag would come out once per antenna
        checked = _Settings.from_table({"look": look, **settings}, _PLACE)
        if checked.taps is None and checked.is_auto:
            checked = replace(checked, taps=1)
        self._beamformer = make_beamformer(checked, checked.build_array(channels), checked.look)
        self._beamformer.set_rate(checked.rate)
        self._early = self._beamformer.delay  # outputs still to come that belong to no input
        self._lock = threading.Lock()

    def set_look(self, look: float | str) -> None:
        """Steer between two calls of `work`. A bad angle only warns, since it may come from a slider."""
        try:
            with self._lock:
                if look != self._beamformer.look_deg:
                    if look in WHOLE_BAND or self._beamformer.look_deg in WHOLE_BAND:
                        raise SettingError("cannot change to or from the whole band, whose delay differs")
                    self._beamformer.steer(look)
        except SettingError as error:
            log.warning("the look angle %s", error.problem)

    def set_nulls(self, null_deg: Sequence[float | str]) -> None:
        """Replace the directions or names of emitters that are not the signal. A bad one only warns too."""
        try:
            with self._lock:
                if tuple(null_deg) != self._beamformer.null_deg:
                    self._beamformer.set_nulls(null_deg)
        except SettingError as error:
            log.warning("a null %s", error.problem)

    def status(self) -> Status:
        """The lock state, estimated SINR and measured direction, for a Function Probe."""
        with self._lock:
            return self._beamformer.status

    def work(self, inputs: list[Samples], outputs: list[Any]) -> int:
        with self._lock:
            results = self._beamformer.process(np.stack(inputs, axis=1))
        for tag in self.get_tags_in_window(0, 0, len(results.y)):
            self.add_item_tag(0, tag)
        # Taps make the output late. Leaving out its start puts output i, and its tags, back at input i.
        early = min(self._early, len(results.y))
        if early:
            self._early -= early
            self.consume_each(early)
        for output, result in zip(outputs, (results.y, results.gamma, results.updated), strict=False):
            output[: len(result) - early] = result[early:]
        return len(results.y) - early
