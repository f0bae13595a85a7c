"""The source, beamformer and sink blocks, and their settings."""
