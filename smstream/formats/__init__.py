"""Recordings: one module per file format."""
