"""The one loop that runs a block, and how a run ends."""
