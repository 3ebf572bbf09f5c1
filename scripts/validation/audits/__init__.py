"""Random problems with known answers, for scripts/audit.py. Nothing here imports the product.

`cases.draw(number)` is the way in. A template from `families` makes a `model.Model` in natural
units, one of the `solvers` finds its truth, and `units` writes it down as a user might have.
"""
