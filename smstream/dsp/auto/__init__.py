"""Auto mode's slow loop. It measures what the paper assumes: level, noise and steering vector.

docs/algorithm.md tells the method. The modules, from the top::

    slow_loop, schedule       run the fast loop, and collect windows of the stream
    decisions                 choose among the four steps below, for each window
    refit, acquisition,       update the `Track`, which is all that has been learnt
      fallback, repair
    window, envelope,         the sums, the modulus, the least-squares fit, the iteration
      statistics, search,       behind acquisition, and the test of a signal's direction
      sector

Their words:

    glance       a look at the start of a window, just after an alarm
    rest         snapshots that are skipped between windows
    ripple       variance of |y|² at unit power: 0 for a constant modulus, 1 for noise
    spread       the fast loop's running mean of (|y|² - level)², which raises the alarm
    cumulant     how far the output is from Gaussian
    roughness    how far the refit's target is from the output
    persistence  how like itself a signal stays, over tens of snapshots
    signature    the array's measured response to a signal
    match        the squared cosine between a signature and a steering vector
    merit        a match, lowered for distance from the look direction
"""
