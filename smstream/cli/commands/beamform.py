from smstream.cli.outcomes import conclude
from smstream.flow.block_settings import BeamformSettings
from smstream.flow.blocks import run_block


def beamform(settings: BeamformSettings) -> int:
    """Beamform the stream of a source, and pass the signal on."""
    return conclude(run_block(settings))
