"""What happens to a path at an instant: a jump, a look on a date, or the end of its time."""
