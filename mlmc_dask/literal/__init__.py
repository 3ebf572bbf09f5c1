"""The problem language taken literally: a plain interpreter in NumPy.

It reads the system as it was typed, before any rewrite, and shares no analysis, scheme or random
number with the kernels. So it is a second opinion on them, and also the language's definition:

    expressions.py   what an expression is worth
    tables.py        what a table is worth between its points
    steps.py         how an equation moves a path over a short time
    local_rate.py    how short that time should be
    walls.py         what a wall does
    setting.py       what all paths share: parameters, correlation and dates
    paths.py         a path's life: its start, its steps, jumps and dates, and its exit
    quantities.py    what is made of it when it has stopped

It is slow and has a bias, which falls with the `fineness` of its steps.
"""
