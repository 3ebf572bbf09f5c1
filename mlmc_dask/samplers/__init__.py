"""From a batch of paths to moment sums: the choice of method, and the code that it traces."""
