"""Version 1 pickled auto mode's private objects. These take their place, and become a state."""

from typing import Any

import numpy as np

from smstream.dsp.interface import State


class SlowLoop: ...


class Track: ...


class Statistics: ...


class Schedule: ...


def state_in(attributes: dict[str, Any]) -> State:
    """What `get_state` gave for the beamformer whose ``__dict__`` this was."""
    fast, slow = attributes["_fast"], attributes["_slow"]
    state = {f"{attributes['_mode']}_vectors": fast.vectors, "loop": fast.state}
    if slow is not None:
        track = vars(slow._track)
        state |= {f"track_{name}": np.array(value) for name, value in track.items() if name != "statistics"}
        state["track_statistics_covariance"] = track["statistics"].covariance
    return state
