import contextlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from smstream.errors import InputError
from smstream.protocols import hpsdr

BLOCK = bytes.fromhex("7f7f7f 0000211215" + "400000 e00000 800000 000001 5555").ljust(512, b"\0")
PACKET = bytes.fromhex("effe0106 00000107") + 2 * BLOCK


def test_reads_a_packet_written_out_by_its_offsets():
    x = hpsdr.snapshots([PACKET])
    assert hpsdr.parse_packet(PACKET) == (263, False)
    assert x.shape == (hpsdr.PACKET_SNAPSHOTS, 2)
    assert x[0].tolist() == x[36].tolist() == [-0.25 + 0.5j, 2**-23 - 1j]


@settings(max_examples=300)
@given(
    st.sampled_from(hpsdr.RATES_HZ),
    st.integers(0, 2**32 - 1),
    st.integers(0, hpsdr.MAX_ATTENUATION_DB),
    st.integers(0, 2**40),
)
def test_no_packet_can_key_the_transmitter(rate_hz, frequency_hz, attenuation_db, first_counter):
    """Nor can a microphone or a key at the radio. The only other packets are the three constants."""
    registers, values = hpsdr.registers(rate_hz, frequency_hz, attenuation_db), {}
    for counter in range(first_counter, first_counter + len(registers)):
        packet = hpsdr.control_packet(counter, registers)
        assert (len(packet), packet[:4].hex()) == (1032, "effe0102")
        for block in (packet[8:520], packet[520:]):
            assert block[3] & 1 == 0, "the MOX bit"
            assert not any(block[8:]), "the transmitter's samples"
            values[block[3]] = block[4:8]
    assert values[0x12] == values[0x1E] == bytes(4), "drive, tuner and CW keyer"
    assert values[0x14][0] & 0x40, "the microphone's PTT"
    constants = [packet.rstrip(b"\0").hex() for packet in (hpsdr.DISCOVER, hpsdr.START, hpsdr.STOP)]
    assert constants == ["effe02", "effe0401", "effe04"]


@settings(max_examples=300)
@given(
    st.dictionaries(st.integers(0, 20) | st.integers(515, 530), st.integers(0, 255), max_size=3),
    st.sampled_from([1032] * 4 + [0, 10, 60, 1033]),
)
def test_a_damaged_packet_is_refused_or_stays_within_full_scale(damage, size):
    packet = bytes(damage.get(at, byte) for at, byte in enumerate((2 * PACKET)[:size]))
    assert (hpsdr.parse_board(packet) is None) == (size < 11 or packet[:3].hex() not in ("effe02", "effe03"))
    with contextlib.suppress(InputError):
        hpsdr.parse_packet(packet)
        assert size == 1032
        assert np.abs(hpsdr.snapshots([packet]).view("f4")).max() <= 1
