"""A stepper says where the next step of each path ends, and hands the path that step's noise."""
