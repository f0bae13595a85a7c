"""Writes each emitter of one channel to a file as long as the input, while the input is read."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

from smstream.array_types import Samples
from smstream.dsp.unmixing.findings import findings, is_full, remarks
from smstream.dsp.unmixing.spectrogram import Spectrogram
from smstream.dsp.unmixing.unmixer import Unmixed, Unmixer
from smstream.flow.tasks.separate.collector import Collector
from smstream.flow.tasks.separate.result import Separated
from smstream.stream.frame import Frame


class EmitterFiles(Collector):
    @property
    def has_enough(self) -> bool:
        return self._last is not None and self._received >= self._unmixer.least_snapshots

    def _begin(self, first: Frame) -> None:
        self._unmixer = Unmixer(first.channels, self._array, first.rate_hz)
        self._spectrograms: defaultdict[Hashable, Spectrogram] = defaultdict(Spectrogram)

    def _add(self, snapshots: Samples) -> None:
        self._write(self._unmixer.process(snapshots))

    def _publish(self, stream: dict[str, Any]) -> Separated:
        self._write(self._unmixer.finish())
        found = findings(self._unmixer)
        notes = remarks(self._unmixer, found)
        if len({each.get("core:frequency") for each in self._captures} - {None}) > 1:
            notes.append("the radio was retuned, and the frequencies listed are for its first tuning")
        result = Separated(
            emitters=list(found.values()),
            notes=notes,
            is_full=is_full(self._unmixer),
            spectrograms=[self._spectrograms[each].powers for each in (None, *found) if self._settings.plot],
            **stream,
        )
        self._folder.publish({track: result.metadata(number) for number, track in enumerate(found, 1)})
        return result

    def _write(self, windows: Iterable[Unmixed]) -> None:
        for start, snapshots, outputs in windows:
            for track, y in outputs.items():
                self._folder.write(track, start, y)
            if self._settings.plot:
                for source, y in [(None, snapshots[:, 0]), *outputs.items()]:
                    self._spectrograms[source].add(y, start)
