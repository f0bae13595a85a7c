"""Auto mode's slow loop. It measures what the paper assumes: level, noise and steering vector.

::

    slow_loop    runs the fast loop, and collects windows of the stream as `schedule` says
    tracker      what a window means: `refit` while locked, else `acquisition`, else `fallback`;
                 and `repair` just after an alarm
    track        all that has been learnt

docs/algorithm.md tells the method as a whole.
"""
