"""The beamformers: SM-CM-GSC, its rivals, and the fixed solutions that they aim for."""
