"""Auto mode: separate everything, choose the signal, and keep a beam on it.

::

    x ─► derotator ─► beam (compiled, each snapshot) ─► taps ─► y, flags, γ
            ▲           │ alarms              ▲ weights    ▲
            │           ▼                     │            │
            └────── scheduler ─► scene ─► choice           │
                        └──────────────────────────────────┘

`engine.AutoEngine` joins them.
"""
