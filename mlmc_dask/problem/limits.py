"""Bounds on input, far above real use, that keep every refusal quick."""

MAX_EXPRESSION_LENGTH = 20_000
MAX_DEPTH = 50
MAX_DIMENSION = 1_000
MAX_LIST_LENGTH = 10_000
"""Dates can be many more than components."""
MAX_MONITORING_DATES = 10**6
MAX_COUNTERS = 200
MAX_PARAMETERS = 50_000
"""Numbers in all, without the zeros of matrices."""
MAX_WALLS = 200
MAX_QUANTITIES = 1_000
MAX_EXPONENT = 1_000
MAX_TERMS = 100_000
"""Operations in one expression, once vectors and chained comparisons are written out."""
