"""Take a stream from a smstream block with only pyzmq, msgpack and NumPy, and print each frame's power.

python examples/client.py tcp://127.0.0.1:5551
"""

import sys

import msgpack
import numpy as np
import zmq


def frames(endpoint):
    """Yield (header, samples) until the stream ends. docs/protocol.md describes the messages."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 1000
        socket.connect(endpoint)
        request = {"version": 1, "next": 0, "name": "the example client"}
        ended = False
        while not ended:
            socket.send(msgpack.packb(request))  # says what we have, and so asks for more
            if not socket.poll(200) or (parts := socket.recv_multipart()) == [b""]:
                continue
            header = msgpack.unpackb(parts[0])
            if header["version"] != 1 or "refused" in header:
                sys.exit(header.get("refused", "this client speaks only version 1"))
            yield header, np.frombuffer(parts[1], "<c8").reshape(header["shape"])
            request.update(sender=header["sender"], next=header["sequence"] + 1)
            ended = header["end"]
        socket.send(msgpack.packb(request))  # the producer exits when it knows that the end has arrived


if __name__ == "__main__":
    received = sent = 0
    for header, samples in frames(sys.argv[1]):
        received += len(samples)
        sent = header["first_sample"] + len(samples)
        if len(samples):
            print(f"sample {header['first_sample']}: {10 * np.log10(np.mean(np.abs(samples) ** 2)):.1f} dB")
    print(f"{received} samples received, {sent - received} lost")
