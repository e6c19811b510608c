"""This package raises an alert when far more users repeat a pattern than usual.

It does no I/O and never reads the wall clock. Start reading at detector.py.

These terms are used throughout:
    repeat users: The users in whose sequence a pattern has a support of 2 or more.
    baseline: The time before the window. It is divided into periods, each as long as the window.
    span: The window or one baseline period, as a start and an end.
    check: One comparison of the window with the baseline.
    control patterns: Ordinary patterns whose counts show how traffic lifts all patterns.
    finding: What a check found out about one pattern.
    incident: The findings that have one cause. One of them is its name.
    outbreak: A stretch of time in which an alert covered a pattern.
"""
