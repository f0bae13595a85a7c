"""Who is on the air: the one model behind an angle, an emitter's number, `separate` and the status.

::

    window ─► motion ─► the window as if the channel stood still ─► separation ─► survey ─► tracks

`scene.Scene` holds the state. Nothing here uses the geometry.
"""
