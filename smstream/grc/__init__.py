"""The Python behind the GNU Radio Companion blocks. Only GNU Radio's own Python can import it."""

from smstream.grc.beamformer import Beamformer
from smstream.grc.chain_sink import ChainSink
from smstream.grc.chain_source import ChainSource

__all__ = ["Beamformer", "ChainSink", "ChainSource"]
