"""The telemetry log: a header, then each report as it travels on the wire. Any prefix of a log is a log."""

import logging
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from smstream.errors import InputError, OutputError
from smstream.files import write_all
from smstream.monitor.settings import MAX_BEAMS
from smstream.stream.frame import Closing
from smstream.stream.link.messages import MAX_PAYLOAD_BYTES
from smstream.stream.telemetry import Telemetry
from smstream.stream.telemetry_link import decode, encode

VERSION = 1
_MAGIC = b"smstream telemetry log\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sHH")  # magic, version, count of beams
_RECORD = struct.Struct("<HI")  # beam number, size of the report that follows

BeamReport = tuple[int, Telemetry]
"""A report, and the number of the beam that it came from."""

log = logging.getLogger(__name__)


class LogWriter(Closing):
    def __init__(self, path: Path, beams: int) -> None:
        self._path = path
        try:
            self._file = path.open("wb", buffering=0)  # nothing waits in a buffer for a kill to take
        except OSError as error:
            raise OutputError(f"cannot write {path}: {error.strerror}; check the path") from None
        self._write(_HEADER.pack(_MAGIC, VERSION, beams))

    def write(self, reports: Iterable[BeamReport]) -> None:
        for beam, report in reports:
            raw = encode(report)
            self._write(_RECORD.pack(beam, len(raw)) + raw)

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        try:
            write_all(self._file, data)
        except OSError as error:
            raise OutputError(
                f"cannot write {self._path}: {error.strerror}; the log so far is intact"
            ) from None


class LogReader(Closing):
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("rb")
        except OSError as error:
            advice = "give a log made with --record, or an endpoint such as tcp://127.0.0.1:5552"
            raise InputError(f"cannot read {path}: {error.strerror}; {advice}") from None
        try:
            self.beams = self._read_header()
        except InputError:
            self.close()
            raise

    def __iter__(self) -> Iterator[BeamReport]:
        count = 0
        try:
            while record := self._read_record():
                yield record
                count += 1
        except EOFError:
            log.warning("%s is cut off after %d whole reports", self._path, count)
        except InputError as error:
            raise InputError(f"{self._path} is damaged after {count} reports: {error}") from None

    def close(self) -> None:
        self._file.close()

    def _read_header(self) -> int:
        raw = self._file.read(_HEADER.size)
        if len(raw) < _HEADER.size or not raw.startswith(_MAGIC):
            raise InputError(f"{self._path} is not a telemetry log; make one with: smstream monitor --record")
        _, version, beams = _HEADER.unpack(raw)
        if version != VERSION:
            raise InputError(
                f"{self._path} is a version {version} log, and this smstream reads {VERSION}; upgrade"
            )
        if not 1 <= beams <= MAX_BEAMS:
            raise InputError(f"{self._path} is damaged: expected 1 to {MAX_BEAMS} beams, found {beams}")
        return beams

    def _read_record(self) -> BeamReport | None:
        if not self._file.peek(1):
            return None
        beam, size = _RECORD.unpack(self._read_exactly(_RECORD.size))
        if beam >= self.beams or size > MAX_PAYLOAD_BYTES:
            raise InputError(f"expected a report, found {size:,} bytes for beam {beam}")
        return beam, decode(self._read_exactly(size))

    def _read_exactly(self, size: int) -> bytes:
        if len(raw := self._file.read(size)) < size:
            raise EOFError
        return raw
