"""Every emitter of a stream as its own signal: the scene with look-ahead, and a meter on each track.

::

    snapshots ─► window ─► scene ─► a few windows' wait ─► weights ─► outputs ─► meters ─► findings
"""
