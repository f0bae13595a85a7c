from smstream.cli.outcomes import conclude
from smstream.flow.blocks.assembly import run_block
from smstream.flow.blocks.settings import SourceSettings


def source(settings: SourceSettings) -> int:
    """Start a chain: stream a recording, a scene or a radio."""
    return conclude(run_block(settings))
