"""Runs as xarray datasets, and their checkpoints and zarr stores on disk."""
