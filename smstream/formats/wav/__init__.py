"""IQ in WAV and RF64 files: each antenna is two audio channels, I and then Q."""

from smstream.formats.base.format import Format
from smstream.formats.wav.reader import read
from smstream.formats.wav.riff import MAGIC
from smstream.formats.wav.writer import WavWriter

# The extension settles nothing, because WavViewDX gives it to headerless files too.
FORMAT = Format(read=read, recognise=lambda path, head: bool(MAGIC.match(head)), writers={".wav": WavWriter})
