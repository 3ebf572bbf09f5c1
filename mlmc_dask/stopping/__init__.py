"""Ending a command promptly, whatever it is doing when the time comes."""
