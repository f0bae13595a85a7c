"""Blind separation of a window of snapshots, with no use of the geometry. Nothing here holds state.

::

    window ─► whitening ─► jade ─► likelihood ─► colour ─► groups ─► components

`steps.separate_window` runs them.
"""
