"""From a batch to its sums. Workers load these, so nothing here may import SymPy."""
