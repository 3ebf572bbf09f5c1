"""From a problem to samplers: chooses a method with SymPy, and traces its kernels."""
