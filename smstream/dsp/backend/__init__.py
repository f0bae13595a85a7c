"""What follows the beamformer: resampling, level, squelch and demodulation."""
