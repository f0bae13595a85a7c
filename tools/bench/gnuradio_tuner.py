"""GNU Radio's side of `test_tuner`: the same filters on each channel of a cu8 file, then a fixed beam.

Run it with GNU Radio's own Python: gnuradio_tuner.py DESIGN.json INPUT.cu8 OUTPUT.cf32
"""

import json
import sys
from pathlib import Path

from gnuradio import blocks, gr
from gnuradio import filter as filters


def main(design_path: str, input_path: str, output_path: str) -> None:
    design, graph = json.loads(Path(design_path).read_text()), gr.top_block()
    (coarse, first), (fine, second) = design["stages"]
    # The offset of 127.5 needs no block: it lies at DC, which the filters stop.
    floats, pairs = (
        blocks.uchar_to_float(),
        blocks.stream_to_vector(gr.sizeof_float, 2 * len(design["weights"])),
    )
    channels, beam = blocks.vector_to_streams(gr.sizeof_gr_complex, len(design["weights"])), blocks.add_cc()
    source, sink = blocks.file_source(1, input_path), blocks.file_sink(gr.sizeof_gr_complex, output_path)
    graph.connect(source, floats, pairs, channels)
    for n, weight in enumerate(design["weights"]):
        graph.connect(
            (channels, n),
            filters.freq_xlating_fir_filter_ccf(coarse, first, design["offset_hz"], design["rate_hz"]),
            filters.fir_filter_ccf(fine, second),
            blocks.multiply_const_cc(complex(*weight) / 127.5),
            (beam, n),
        )
    graph.connect(beam, sink)
    graph.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
