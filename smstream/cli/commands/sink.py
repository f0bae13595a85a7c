from smstream.cli.outcomes import conclude
from smstream.flow.block_settings import SinkSettings
from smstream.flow.blocks import run_block


def sink(settings: SinkSettings) -> int:
    """End a chain: record its stream, or hand it to GNU Radio."""
    return conclude(run_block(settings))
