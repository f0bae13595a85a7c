"""Frames and telemetry, their wire format, and the ZeroMQ links that carry them."""
