"""Writes a step of the estimator in lane values; `kernels` turns that into machine code."""
