"""The time-stepping schemes. A new one is a record here, and a name in `options.py`."""
