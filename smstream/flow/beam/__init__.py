"""The beamformer's stage, and what steers, saves and reports on it."""
