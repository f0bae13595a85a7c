"""Auto mode's slow loop. It measures what the paper assumes: level, noise and steering vector.

::

    slow_loop   when to look: windows of the stream, and glances after an alarm
    tracker     what a window means: refit while locked, else acquisition, else fallback
    track       all that has been learnt

docs/algorithm.md tells the method as a whole.
"""
