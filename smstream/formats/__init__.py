"""Recordings: one module per file format, found by the `Format` that it declares as ``FORMAT``."""

from smstream.formats.catalogue import create_recording, files_written, protect_inputs, refuse_inputs
from smstream.formats.opening import open_recording

__all__ = ["create_recording", "files_written", "open_recording", "protect_inputs", "refuse_inputs"]
