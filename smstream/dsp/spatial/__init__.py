"""Geometry, angles and the direction scan."""
