from smstream.cli.outcomes import conclude
from smstream.flow.block_settings import SourceSettings
from smstream.flow.blocks import run_block


def source(settings: SourceSettings) -> int:
    """Start a chain: stream a recording, a scene or a radio."""
    return conclude(run_block(settings))
