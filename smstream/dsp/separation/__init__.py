"""Blind separation of a window of snapshots, with no use of the geometry. Nothing here holds state.

::

    window ─► whitening ─► jade ─► likelihood ─► spectra, groups ─► components
"""
