"""The file behind ``--state``: a NumPy .npz of what a beamformer has learnt, and a JSON note."""

import io
import json
import os
import time
import zipfile
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smstream.dsp.beamformers.settings import LOOKS, NULLS
from smstream.dsp.interface import State
from smstream.errors import InputError, OutputError, SettingError
from smstream.files import parse_json, write_atomically
from smstream.flow.beam.commands import Steering
from smstream.stream.link.messages import COUNT, FINITE, FLAG, MAP, TEXT, Kind, checked_fields, optional

STATE_VERSION = 1
SAVE_EVERY_S = 5.0

_MAX_BYTES, _MAX_ARRAYS = 2**28, 1000
_PARTS = ("beamformer", "front_end")
_NOTE = {
    "started_with": MAP,
    "bound": MAP,
    "look_deg": Kind("an angle or a look", lambda value: value in LOOKS or FINITE.accepts(value)),
    "frozen": FLAG,
    "stream_id": TEXT,
    "next_sample": COUNT,
}
_ADDED = {  # which the first files of this version lack
    "null_deg": Kind(
        "a list of nulls",
        lambda value: type(value) is list and all(each in NULLS or FINITE.accepts(each) for each in value),
    ),
    "tune": optional(FINITE),
    "owed": COUNT,
}
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, MemoryError)


class Saved(NamedTuple):
    started_with: dict[str, Any]
    """The settings that the block was given."""
    steering: Steering
    """Control commands may have changed this, and the next."""
    tune: float | None
    stream_id: str
    next_sample: int
    pending: int
    """Outputs that the beamformer's delay still held."""
    beamformer: State
    front_end: State


class StateFile:
    def __init__(self, path: Path) -> None:
        if not os.access(path.parent, os.W_OK):
            raise OutputError(
                f"cannot write {path}: its folder is missing or read-only; choose another place"
            )
        self.path = path
        self._saver = ThreadPoolExecutor(1)  # waiting for the disk must not hold up the signal
        self._saving: Future[None] | None = None
        self._saved_at = time.monotonic()

    def load(self, settings: dict[str, Any]) -> Saved | None:
        """None if there is no file yet. ``settings`` must be those it was started with, or steered to."""
        if not self.path.exists():
            return None
        saved = self._read()
        steered = {**saved.steering.to_table(), **({} if saved.tune is None else {"tune": saved.tune})}
        for key in sorted({*settings, *saved.started_with}):
            given, then = settings.get(key), saved.started_with.get(key)
            if given not in (then, steered.get(key, then)):
                was, now = ("not set" if value is None else value for value in (then, given))
                raise SettingError(
                    f"is {now}, but was {was} for {self.path}; delete that to start afresh", key
                )
        return saved

    @property
    def is_due(self) -> bool:
        """Whether it is time for one of the saves that limit what a crash forgets."""
        return time.monotonic() - self._saved_at >= SAVE_EVERY_S and (not self._saving or self._saving.done())

    def save(self, state: Saved, *, wait: bool) -> None:
        if self._saving:
            self._saving.result()
        self._saved_at = time.monotonic()
        self._saving = self._saver.submit(self._write, state)
        if wait:
            self._saving.result()

    def _read(self) -> Saved:
        try:
            with zipfile.ZipFile(self.path) as archive:
                members = archive.infolist()
            if len(members) > _MAX_ARRAYS or sum(member.file_size for member in members) > _MAX_BYTES:
                raise ValueError(f"it has over {_MAX_ARRAYS} arrays or {_MAX_BYTES >> 20} MiB")
            with np.load(self.path, allow_pickle=False) as archive:
                arrays = dict(archive)
            note = dict(parse_json(str(arrays["note"]), "its note"))
            if (version := note["version"]) == STATE_VERSION:
                return _saved_of(checked_fields(note, _NOTE | _ADDED, _NOTE), arrays)
        except (*_UNREADABLE, zipfile.BadZipFile, zlib.error) as error:
            problem = f"{self.path} is not a beamformer's state ({error}); delete it, or name another file"
            raise InputError(problem) from None
        raise InputError(f"{self.path} is a version {version} state, not {STATE_VERSION}; upgrade smstream")

    def _write(self, state: Saved) -> None:
        steering = state.steering
        note = {
            "version": STATE_VERSION,
            **{name: getattr(state, name) for name in ("started_with", "stream_id", "next_sample", "tune")},
            "owed": state.pending,
            "bound": steering.bound,
            "look_deg": steering.look,
            "null_deg": steering.null,
            "frozen": steering.frozen,
        }
        arrays: dict[str, Any] = {"note": np.array(json.dumps(note))}
        for part in _PARTS:
            arrays |= {f"{part}.{name}": values for name, values in getattr(state, part).items()}
        content = io.BytesIO()
        np.savez(content, **arrays)
        write_atomically(self.path, content.getvalue())


def _saved_of(note: dict[str, Any], arrays: State) -> Saved:
    steering = Steering(note["look_deg"], tuple(note.get("null_deg", ())), note["bound"], note["frozen"])
    place = note["stream_id"], note["next_sample"], note.get("owed", 0)
    return Saved(
        note["started_with"], steering, note.get("tune"), *place, *(_part(arrays, p) for p in _PARTS)
    )


def _part(arrays: State, part: str) -> State:
    prefix = f"{part}."
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}
