"""Pure state machines: given the sums so far, which samples next, or done."""
