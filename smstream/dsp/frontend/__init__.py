"""What comes before a beamformer: channel map, DC block, calibration, alignment and tuner."""
