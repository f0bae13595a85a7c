"""A receiver to listen to: one chain in one process, its sound, and the stations of its band."""
