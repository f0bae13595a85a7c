"""Time GNU Radio's CMA equalizer, and print the result as JSON. Run it with GNU Radio's own Python.

With 16 taps and one sample per symbol, it does the work per sample of a 16-element CM beamformer.

    /usr/bin/python3 tools/bench/gnuradio_cma.py [SAMPLES]
"""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, digital, gr

TAPS = 16
STEP = 1e-3


def received_qpsk(length: int = 2**16) -> list[complex]:
    """QPSK with an echo and noise, so that the equalizer has real work and its taps stay finite."""
    rng = np.random.default_rng(0)
    symbols = np.exp(0.5j * np.pi * (rng.integers(4, size=length) + 0.5))
    noise = rng.normal(scale=0.05, size=(length, 2)) @ [1, 1j]
    return (symbols + 0.3 * np.roll(symbols, 1) + noise).tolist()


def seconds_for(samples: int) -> float:
    algorithm = digital.adaptive_algorithm_cma(digital.constellation_qpsk().base(), STEP, 1).base()
    equalizer = digital.linear_equalizer(TAPS, 1, algorithm, True, [], "")
    source = blocks.vector_source_c(received_qpsk(), repeat=True)
    head, sink = blocks.head(gr.sizeof_gr_complex, samples), blocks.null_sink(gr.sizeof_gr_complex)
    flowgraph = gr.top_block()
    flowgraph.connect(source, head, equalizer, sink)
    started = time.perf_counter()
    flowgraph.run()
    elapsed = time.perf_counter() - started
    if not np.isfinite(equalizer.taps()).all():
        sys.exit("the equalizer diverged, so its timing means nothing")
    return elapsed


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    print(json.dumps({"samples_per_second": count / seconds_for(count)}))
