"""Which of the separated components is the signal. Here the geometry comes in. Nothing here holds state."""
