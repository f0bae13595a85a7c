"""Every emitter as its own signal: of an input into a folder, or of an array in memory."""
