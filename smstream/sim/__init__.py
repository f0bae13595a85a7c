"""Synthetic scenes, scores against the true signal, and steady-state theory."""
