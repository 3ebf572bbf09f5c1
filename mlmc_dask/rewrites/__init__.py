"""This is the second pass, from a system to an equivalent one that the later passes can take.

Each rewrite is a function that returns a new system. Those in `canonical.py` are applied to every
problem, and those in `stopping.py` only where an estimator asks for them.
"""
