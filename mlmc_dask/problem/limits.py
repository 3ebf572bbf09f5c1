"""Sets bounds on the input, far above real use.

A problem is read in the order of cost, so that a refusal is quick: `sizes.py` counts what the text
shows, `reading.py` parses every expression and counts the walls, and only then is anything
analysed.
"""

from ..errors import InputError

MAX_EXPRESSION_LENGTH = 20_000
MAX_DEPTH = 50
MAX_DIMENSION = 1_000
MAX_LIST_LENGTH = 10_000
"""This is above `MAX_DIMENSION`, since a list of dates can be much longer than a state."""
MAX_MONITORING_DATES = 10**6
MAX_COUNTERS = 200
MAX_PARAMETERS = 50_000
"""This limits the declared numbers in all, not counting the zeros of matrices."""
MAX_WALLS = 200
MAX_CONDITIONS = 2_000
MAX_QUANTITIES = 1_000
MAX_EXPONENT = 1_000
MAX_TERMS = 100_000
"""This limits an expression's operations, once vectors and chained comparisons are written out."""

TOO_MANY_NUMBERS = f"more than the limit of {MAX_PARAMETERS:,} numbers in all"


class LimitError(InputError):
    """An expression is too long or too deep to be read, whatever its names mean."""


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise LimitError(f"nested deeper than the limit of {MAX_DEPTH}")
