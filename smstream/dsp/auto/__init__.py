"""Auto mode: separate everything, choose the signal, and keep the weights distortionless towards it.

::

    snapshots ─► window ─► separation ─► choice ─► transition ─► Estimate ─► the per-sample loop
                   ▲                                                              │
                   └────────── timetable ◄──── alarm ─► repair ◄──────────────────┘

`tracker.Tracker` alone holds state. Everything else here is a pure function or a frozen value.
"""
