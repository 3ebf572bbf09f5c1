"""This package turns the user's text into a checked system of SymPy expressions."""
