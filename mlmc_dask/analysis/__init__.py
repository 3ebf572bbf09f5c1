"""This is the third pass, from a system to facts about it. Nothing here builds or runs a kernel.

`facts.py` gathers what decisions rest on. The other modules each work out one kind of answer.
"""
