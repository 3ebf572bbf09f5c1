"""Short runs with a fixed seed, which measure what paths cost and how long they live.

What a pilot finds chooses among valid methods, and sets the unit of the levels. `study.py` is what
the later passes ask.
"""
