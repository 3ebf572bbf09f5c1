"""Deterministic solvers. Each is an object whose `solve(model)` gives a `truth.Truth`."""
