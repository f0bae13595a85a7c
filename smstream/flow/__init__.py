"""The source, beamformer and sink blocks, the loop that runs one, and the supervisor."""
