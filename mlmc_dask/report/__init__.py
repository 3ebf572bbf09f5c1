"""Tables, JSON and plots from a dataset alone, and the progress of a live run."""
