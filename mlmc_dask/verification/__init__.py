"""A second opinion on an estimate.

The levels see only what changes with the step, so a fault that is alike on every level passes them.
These checks do not share that blindness:

    literal_run.py   the same problem, run by the plain interpreter in `literal/`
    dynkin.py        identities that any right method satisfies, run on the real kernels
    twins.py         the same problem in another form, which leads to another method

`opinion.py` says which are tried, and what follows from them.
"""
