"""What Numba compiles: the per-sample loops, and the pieces that they are made of."""
