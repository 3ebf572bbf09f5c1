"""The pass from a system and its method to kernels.

It writes one step of a sample as plain Python on lane values, which record a graph. `kernels/`
turns that graph into machine code. From the top down:

    sample.py       a fine path and its partners, as the three passes that the walk calls
    outputs/        what a sample reports beside its quantities
    steppers/       where each step ends, by a list of step limits, and what its noise is
    assembly.py     which parts a path has
    path.py         one step of a path: a loop over its crossings, its observers and its actions
    schemes/        how the state moves within a step
"""
