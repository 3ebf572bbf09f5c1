"""What a sample reports beside its quantities. `base.py` has the protocol."""
