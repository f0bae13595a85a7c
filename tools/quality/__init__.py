"""Measures auto mode and its rivals against the true signal. The tests run the same trials."""
