"""What the tests of captured messages check, on messages that GNU Radio sends here and now."""

import numpy as np
import zmq

from smstream.radios.gnuradio_message import decode
from tests.support.processes import PATIENCE_S
from tests.support.radios import pattern
from tools.ports import free_endpoint

RX_TAGS = {"rx_time": (1_700_000_000, 0.25), "rx_rate": 2.4e6, "rx_freq": 433.92e6}
SCRIPT = """
    time = pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(0.25))
    rx = [tag(0, "rx_rate", pmt.to_pmt(2.4e6)), tag(0, "rx_freq", pmt.to_pmt(433.92e6))]
    rx.append(tag(0, "rx_time", time))
    values = [
        *map(pmt.to_pmt, [True, False, None, "hi", -2, 2**40, 1.5, 1 - 2j, [3, 3], (1, True)]),
        pmt.to_pmt(dict(a=1, b=2.0)),
        pmt.from_uint64(7), pmt.cons(pmt.to_pmt(1), pmt.to_pmt(2)), pmt.init_u8vector(3, [1, 2, 3]),
        pmt.init_s16vector(2, [1, -2]), pmt.init_f32vector(2, [1, 2]), pmt.init_c32vector(1, [1 + 2j]),
    ]
    every_type = [tag(3, f"key{{k}}", value) for k, value in enumerate(values)]
    for endpoint, tags in zip({endpoints}, [None, [], rx, 4 * rx, every_type]):
        source = blocks.vector_source_c(pattern(8, 4).ravel(), False, 4, tags or [])
        top.connect(source, zeromq.push_sink(8, 4, endpoint, 100, tags is not None))
    top.start()
    input()
"""


def test_plain_messages_and_every_kind_of_tag(flowgraph):
    def receive(endpoint):
        with zmq.Context() as context, context.socket(zmq.PULL) as socket:
            socket.rcvtimeo = PATIENCE_S * 1000
            socket.connect(endpoint)
            return decode(socket.recv(), 4)

    endpoints = [free_endpoint() for _ in range(5)]
    flowgraph(SCRIPT.format(endpoints=endpoints))
    *usual, every_type = messages = [receive(endpoint) for endpoint in endpoints]
    for message in messages:
        np.testing.assert_array_equal(message.samples, pattern(8))
    assert [(each.offset, each.tags) for each in usual] == [(None, {}), (0, {}), *2 * [(0, {0: RX_TAGS})]]
    assert len(every_type.tags[3]) == 17
