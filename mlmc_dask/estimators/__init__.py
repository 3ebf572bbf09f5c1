"""The last pass, from a method to samplers: plain ones, and those that reduce the variance.

`variants.py` says which samplers each command gets, and `multilevel.py` builds one. The rest add
finite differences, control variates, importance sampling and splitting to that.
"""
