"""Jobs that run once, in one process."""
