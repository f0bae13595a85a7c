"""SigMF output whose metadata is valid, and up to date, at every moment."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from smstream import __version__
from smstream.formats.base.encoding import WRITTEN_FORMATS
from smstream.formats.base.output import PAGE_BYTES, Draft, FileWriter
from smstream.formats.base.sample_formats import SIGMF_FORMATS
from smstream.formats.sigmf.folders import DATA
from smstream.formats.sigmf.metadata import EXTENSIONS, GEOMETRY, spell_time
from smstream.stream.frame import Frame

_SIGMF_VERSION = "1.2.0"
_TAIL = b'\n  ],\n  "annotations": []\n}\n'


class MetaFile:
    """A metadata file padded with spaces, into which a new capture goes in one atomic write.

    When the spaces run out, the file is replaced by one with as many spaces as text,
    so the work stays in proportion to the number of captures.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._header: Mapping[str, Any] = {}
        self._captures: list[bytes] = []
        self._draft: Draft | None = None
        self._blanks = range(0)

    def add(self, header: Mapping[str, Any], capture: Mapping[str, Any]) -> None:
        """Before `publish`, this only reserves the space on disk."""
        text = (b"," if self._captures else b"") + b"\n    " + _as_json(capture)
        start = self._blanks.start
        if start % PAGE_BYTES + len(text) > PAGE_BYTES:
            start += -start % PAGE_BYTES
        fits = len(text) <= PAGE_BYTES and start + len(text) <= self._blanks.stop
        if self._draft and fits and header == self._header:
            self._draft.write_at(start, text)
            self._blanks = range(start + len(text), self._blanks.stop)
        else:
            self._rewrite(header, [*self._captures, text], with_blanks=True)
        self._header = header
        self._captures.append(text)

    def publish(self) -> None:
        if self._draft:
            self._draft.publish()

    def close(self, tidy: bool) -> None:
        if self._draft:
            if tidy:
                with contextlib.suppress(OSError):  # on a full disk the blanks stay, and do no harm
                    self._rewrite(self._header, self._captures, with_blanks=False)
            self._draft.close()
            self._draft = None

    def _rewrite(self, header: Mapping[str, Any], captures: list[bytes], with_blanks: bool) -> None:
        fields = b",\n".join(
            b"    %s: %s" % (_as_json(key), _as_json(value)) for key, value in header.items()
        )
        text = b'{\n  "global": {\n%s\n  },\n  "captures": [%s' % (fields, b"".join(captures))
        blanks = len(text) * with_blanks
        with contextlib.ExitStack() as on_failure:
            draft = on_failure.enter_context(contextlib.closing(Draft(self._path)))
            draft.write_at(0, text + b" " * blanks + _TAIL)
            if self._draft:
                self._draft.close()  # first, because Windows replaces no file that is open
                draft.publish()
            on_failure.pop_all()
        self._draft, self._blanks = draft, range(len(text), len(text) + blanks)


class SigmfWriter(FileWriter):
    keeps_gaps = True
    sample_formats: ClassVar = {name: SIGMF_FORMATS[name] for name in WRITTEN_FORMATS}

    def __init__(self, path: Path, force: bool) -> None:
        super().__init__(path, force)
        self._meta = MetaFile(path)
        self._first_beamformer: Mapping[str, Any] = {}
        self._described: tuple[Any, ...] = ()
        self._beamformer: Mapping[str, Any] = {}

    @property
    def files(self) -> tuple[Path, ...]:
        return self.path.with_suffix(DATA), self.path

    def describe(self, frame: Frame, continues: bool) -> None:
        described = (self.rate_hz, frame.frequency_hz, frame.time_ns is None, frame.beamformer)
        if continues and described == self._described:
            return
        if not self.length:
            self._first_beamformer = self._beamformer = frame.beamformer
        self._meta.add(self._header(frame), self._capture(frame, continues))
        self._described, self._beamformer = described, frame.beamformer

    def publish(self, data: Draft) -> None:
        self.path.resolve().unlink(missing_ok=True)  # old metadata must never describe new samples
        data.publish()
        self._meta.publish()

    def close(self) -> None:
        self._meta.close(tidy=self.length > 0)
        super().close()

    def _header(self, frame: Frame) -> dict[str, Any]:
        header = global_fields(self.sample_format.name, self.channels, self.rate_hz)
        return header | _known({"smstream:beamformer": dict(self._first_beamformer) or None})

    def _capture(self, frame: Frame, continues: bool) -> dict[str, Any]:
        capture = capture_fields(frame, self.length, continues)
        if frame.beamformer != self._beamformer:
            capture["smstream:beamformer"] = dict(frame.beamformer)
        if frame.positions_m is None or len(frame.positions_m) != self.channels:
            return capture
        placed = {**capture, GEOMETRY: [{"point": point} for point in frame.positions_m.tolist()]}
        # A large array's geometry would make every gap rewrite the file, so it is given only once.
        return capture if self.length and len(_as_json(placed)) > PAGE_BYTES - 8 else placed


def global_fields(datatype: str, channels: int, rate_hz: float | None) -> dict[str, Any]:
    extensions = [
        {"name": name, "version": version, "optional": True} for name, version in EXTENSIONS.items()
    ]
    return _known(
        {
            "core:version": _SIGMF_VERSION,
            "core:datatype": datatype,
            "core:num_channels": channels,
            "core:sample_rate": rate_hz,
            "core:recorder": f"smstream {__version__}",
            "core:extensions": extensions,
            "spatial:num_elements": channels,
            "spatial:channel_index": 0,
        }
    )


def capture_fields(frame: Frame, start: int, continues: bool) -> dict[str, Any]:
    """Of a capture that begins with ``frame``, at snapshot ``start`` of the file."""
    return _known(
        {
            "core:sample_start": start,
            "core:global_index": frame.first_sample,
            "core:frequency": frame.frequency_hz,
            "core:datetime": None if frame.time_ns is None else spell_time(frame.time_ns),
            "smstream:gap": True if start and not continues else None,
        }
    )


def _known(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _as_json(value: Any) -> bytes:
    return json.dumps(value, default=str, skipkeys=True).encode()
