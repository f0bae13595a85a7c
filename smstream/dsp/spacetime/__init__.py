"""Taps for each antenna, as a layer on a one-tap beamformer, for channels that differ across the band."""
