"""Every emitter of a stream as its own signal, with no geometry and in bounded memory.

::

    snapshots ─► window ─► survey ─► tracks ─► a few windows' wait ─► weights ─► outputs ─► meters
                   └── unchanged? ─────┘                                                      │
                                                                                          findings

`dsp.separation` separates one window. This package tells which of its components is which emitter, and
keeps the gain and the phase of each from one window to the next.
"""
