"""Known answers, and problems that have them, to check the package against."""
