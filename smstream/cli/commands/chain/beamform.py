from smstream.cli.outcomes import conclude
from smstream.flow.blocks.assembly import run_block
from smstream.flow.blocks.settings import BeamformSettings


def beamform(settings: BeamformSettings) -> int:
    """Beamform the stream of a source, and pass the signal on."""
    return conclude(run_block(settings))
