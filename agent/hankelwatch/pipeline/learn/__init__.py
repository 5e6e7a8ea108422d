"""Samples in, a model out. No step holds all the samples: they are read from the recording.

Where the samples are:
    recorded       what a recording is, and how `spans` of it are read
    in_memory      a recording without a disk
    tap            puts a monitor's samples into its recording

When to fit:
    learner        decides that, and hands out the `jobs`
    collection     counts samples until there are enough for a first model
    commissioning  goes on learning while that model judges
    files          learns at once, for `fit`

How to fit:
    modelling      makes a model, from `cadences` and the evenly spaced samples of `spacing`
    off            says where `off_when` holds, which is left out
    margins        widens a provisional model's limits for what it has not seen
"""
