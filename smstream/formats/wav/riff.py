"""The chunks of a WAV file."""

import re
import struct

MAX_U32 = 2**32 - 1
NO_RATE = 1
"""WAV must give a rate. No radio has this one, so it stands for a rate that is not known."""

MAGIC = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
CHUNK = struct.Struct("<4sI")
FMT = struct.Struct("<HHIIHH")  # encoding, audio channels, rate, bytes a second, bytes a snapshot, bits
DS64 = struct.Struct("<QQQI")  # file size - 8, data size, snapshots, table length
AUXI = struct.Struct("<2H2x5H16xII")  # start time, centre frequency, converter rate
INTEGER, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
