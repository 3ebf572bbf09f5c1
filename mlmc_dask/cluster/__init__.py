"""Where batches run: this process, or the coordinator on a Dask scheduler."""
