"""A term is a scalar, a vector or a matrix. Arithmetic on terms is component by component."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sympy import Expr

from ..errors import InputError


@dataclass(frozen=True)
class Matrix:
    rows: tuple[tuple[Expr, ...], ...]

    @property
    def shape(self) -> str:
        return f"{len(self.rows)} by {len(self.rows[0])}"


Term: TypeAlias = "Expr | tuple[Expr, ...] | Matrix"


def components(term: Term) -> tuple[Expr, ...]:
    if isinstance(term, Matrix):
        return tuple(entry for row in term.rows for entry in row)
    return term if isinstance(term, tuple) else (term,)


def listed(entries: Sequence[Term]) -> Term:
    """Make a vector of a list of scalars, or a matrix of a list of vectors."""
    if not any(isinstance(entry, tuple | Matrix) for entry in entries):
        return tuple(entries)
    if not all(isinstance(x, tuple) and len(x) == len(components(entries[0])) for x in entries):
        raise InputError("a list holds scalars, or a matrix's rows of one length")
    return Matrix(tuple(map(components, entries)))


def by_component(function: Callable[..., Expr], *terms: Term) -> Term:
    """Apply a function to corresponding components of the terms, repeating any scalar."""
    if matrices := [term for term in terms if isinstance(term, Matrix)]:
        if any(isinstance(term, tuple) for term in terms):
            raise InputError("it mixes a matrix and a vector; for their product, write A @ X")
        if len({matrix.shape for matrix in matrices}) > 1:
            raise InputError(f"it mixes matrices of {matrices[0].shape} and {matrices[-1].shape}")
        count = len(matrices[0].rows)
        rows = zip(*(x.rows if isinstance(x, Matrix) else (x,) * count for x in terms))
        return Matrix(tuple(components(by_component(function, *row)) for row in rows))
    lengths = sorted({len(term) for term in terms if isinstance(term, tuple)})
    if len(lengths) > 1:
        raise InputError(f"it mixes vectors of lengths {lengths[0]} and {lengths[1]}")
    if not lengths:
        return function(*terms)
    columns = [term if isinstance(term, tuple) else (term,) * lengths[0] for term in terms]
    return tuple(function(*row) for row in zip(*columns))


def labelled(name: str, term: Term) -> dict[str, Expr]:
    """Return a scalar under its name, and components under NAME[i] or NAME[i][j]."""
    if not isinstance(term, tuple | Matrix):
        return {name: term}
    parts = term.rows if isinstance(term, Matrix) else term
    return {k: x for i, part in enumerate(parts) for k, x in labelled(f"{name}[{i}]", part).items()}
