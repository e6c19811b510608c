"""This package raises an alert when far more users repeat a pattern than usual.

It does no I/O and never reads the wall clock. Start reading at detector.py. Events flow like this:

    engine/event_log.py keeps them.
    screen.py counts every short pattern (repeats.py), and compares it with its peak.
    check.py compares the few suspects with the baseline on exact counts (sample.py).
    incidents.py groups those by their users, and names each group.
    lifecycle.py fires, follows and resolves alerts (status.py).

These terms are used throughout:
    repeat users: The users in whose sequence a pattern has a support of 2 or more.
    baseline: The time before the window. It is divided into periods, each as long as the window.
    horizon: How far a check looks back: the window, or less.
    check: One look at the span of one horizon, up to some time.
    view: One of the sets of limits under which patterns are counted.
    peak: The highest count that a pattern has reached, under one view and horizon.
    suspect: A pattern whose count is far above its peak.
    finding: What a comparison with the baseline found out about one pattern.
    incident: The suspects that have one cause, and the finding that names it.
"""
