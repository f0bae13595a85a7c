"""Where a stream ends."""
