"""The papers of scripts/reproduce.py. Each has a function `reproduce`."""
