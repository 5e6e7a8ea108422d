"""Samples in, verdicts out.

`scorer` runs the detector and keeps its `history`. Beside it, `coverage` counts the readings that
get a verdict, `conflicts` finds readings that contradict each other, and `stops` follows a machine
that is switched off. `handover` carries the judging over from one model to the next.
"""
