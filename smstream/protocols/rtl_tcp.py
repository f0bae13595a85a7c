"""The server's side of rtl_tcp, as osmocom's ``src/rtl_tcp.c`` speaks it.

The server sends a greeting, and then ``cu8`` samples without end. The client sends commands of five
bytes, gets no reply, and assumes that each was obeyed.
"""

import struct

DEFAULT_PORT = 1234
SET_FREQUENCY, SET_RATE, SET_PPM = 1, 2, 5
OSMOSDR_COMMANDS = {9, 10, 14}
"""Direct sampling, offset tuning and bias tee, which gr-osmosdr sends on connecting."""

_R820T, _R820T_GAINS = 5, 29
GREETING = struct.pack(">4sII", b"RTL0", _R820T, _R820T_GAINS)

_COMMAND = struct.Struct(">BI")


def split_commands(received: bytes) -> tuple[dict[int, int], bytes]:
    """The last value given for each command, and the start of a command that is still to come."""
    whole = len(received) - len(received) % _COMMAND.size
    return dict(_COMMAND.iter_unpack(received[:whole])), received[whole:]
