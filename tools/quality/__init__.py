"""Measures the default mode on random scenes, against the true signal. The tests run the same trials."""
