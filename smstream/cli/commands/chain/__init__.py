"""Commands that run, watch and steer a chain of blocks."""
