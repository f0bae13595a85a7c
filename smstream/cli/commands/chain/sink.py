from smstream.cli.outcomes import conclude
from smstream.flow.blocks.assembly import run_block
from smstream.flow.blocks.settings import SinkSettings


def sink(settings: SinkSettings) -> int:
    """End a chain: record its stream, or hand it to a decoder or GNU Radio."""
    return conclude(run_block(settings))
