"""Channels whose oscillators are not locked turn against each other. This turns them back.

`rates` measures the turning, and `derotator.Derotator` holds the state. Neither depends on the waveform.
"""
