"""The symbolic problem: from the user's text to SymPy expressions, with every check."""
