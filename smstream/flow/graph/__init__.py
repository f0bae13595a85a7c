"""Flowgraph files, and the supervisor that runs their blocks as processes."""
