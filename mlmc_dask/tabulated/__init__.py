"""Functions given by their values on a grid: reading them, and interpolating between them."""
