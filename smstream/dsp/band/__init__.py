"""The whole band at once: every station, with no geometry."""
