"""Readings in, evenly spaced samples out.

    names, channels -> period -> timeline, suspect_times -> reorder -> hold
    which sensor       the step's   which step, by each      when a     slow sensors, holes
                       length       device's clock           sample     and silence
                                                             is whole

`aligner` joins all but `hold`, which needs the `cadence`s in a model's `metadata`.
`lag` times each device, and `stagger` the columns of a file.
"""
