"""This package reads functions that are given by their values on a grid, and interpolates them."""
