"""What an install needs beyond the code: the examples, and the blocks for GNU Radio Companion."""
