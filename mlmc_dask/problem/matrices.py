"""Multiplies matrices and vectors. An entry that is written as 0 leaves no term."""

import sympy
from sympy import Expr

from ..errors import InputError
from .terms import Matrix, Term, components


class WrongLengthError(InputError):
    """The right factor of a product does not have the length that the left one needs.

    If that factor is a noise whose length nothing else has fixed, `wanted` becomes its length.
    """

    def __init__(self, factor: Term, wanted: int) -> None:
        found = f"{len(factor)} components" if isinstance(factor, tuple) else "a scalar"
        super().__init__(f"a product needs a vector of {wanted} components, and not {found}")
        self.symbols = set().union(*(x.free_symbols for x in components(factor)))
        self.wanted = wanted


def dot(first: Term, second: Term) -> Term:
    if isinstance(first, Matrix) or isinstance(second, Matrix):
        return product(first, second)
    left, right = (first, second) if isinstance(first, tuple) else (second, first)
    if not isinstance(left, tuple):
        return left * right
    if not isinstance(right, tuple) or len(right) != len(left):
        raise WrongLengthError(right, len(left))
    return _sum_of_products(left, right)


def product(left: Term, right: Term) -> Term:
    """Return `left @ right`."""
    if not isinstance(left, Matrix | tuple):
        raise InputError("@ needs a matrix or a vector on its left; to scale, write *")
    rows = left.rows if isinstance(left, Matrix) else (left,)
    if isinstance(right, Matrix):
        if len(right.rows) != len(rows[0]):
            raise InputError(f"@ joins {len(rows[0])} columns with {len(right.rows)} rows")
        entries = tuple(tuple(_sum_of_products(x, y) for y in zip(*right.rows)) for x in rows)
        return Matrix(entries) if isinstance(left, Matrix) else entries[0]
    if not isinstance(right, tuple) or len(right) != len(rows[0]):
        raise WrongLengthError(right, len(rows[0]))
    column = tuple(_sum_of_products(row, right) for row in rows)
    return column if isinstance(left, Matrix) else column[0]


def _sum_of_products(first: tuple[Expr, ...], second: tuple[Expr, ...]) -> Expr:
    zero = sympy.S.Zero
    return sympy.Add(*(a * b for a, b in zip(first, second) if a is not zero and b is not zero))
