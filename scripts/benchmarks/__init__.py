"""The parts of scripts/benchmark.py. Each has a function `report` that prints its tables."""
