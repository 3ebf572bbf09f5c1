"""Picks a polynomial's terms by orthogonal least squares, a few at a time.

The candidates are the terms so far, times one variable or its square. Each is judged by how much of
the misfit it would remove, beyond what those terms can. So symmetry, or a variable that does not
matter, costs no terms, and many variables are no burden.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...analysis.jets import Term

SHORTLIST = 4
"""About this many candidates are compared closely for each term that is to be picked."""
MOST_CANDIDATES = 600
DEPENDENT = 1e-7
"""A term of which less than this share is new would need huge coefficients."""
HIGHEST_POWER = 14


def best_terms(
    columns: Callable[[list[Term]], np.ndarray], target: np.ndarray, sure: list[bool]
) -> Iterator[list[Term]]:
    """Yield the terms to add, a few more each time.

    `columns` has a row for each term that it is given. The variables that are `sure` to matter
    begin as terms, or a luckier one might be built on in their place.
    """
    picked: list[Term] = [(0,) * len(sure)]
    picked += [tuple(int(i == k) for i in range(len(sure))) for k in np.flatnonzero(sure)]
    seen, terms, sizes = {*picked}, list[Term](), np.empty(0)
    basis = pool = np.empty((0, len(target)))
    rows, misfit = columns(picked), target
    while picked:
        yield picked
        new = np.linalg.qr(_beyond(basis, rows).T)[0].T
        basis, misfit = np.r_[basis, new], _beyond(new, misfit)
        more = sorted({x for term in picked for x in _neighbours(term)} - seen)
        seen, terms, fresh = seen | {*more}, terms + more, columns(more)
        pool = np.r_[_beyond(new, pool), _beyond(basis, fresh)]
        sizes, left = np.r_[sizes, _squares(fresh)], _squares(pool)
        gains = np.where(left > DEPENDENT**2 * sizes, (pool @ misfit) ** 2 / left, 0)
        best, count = np.argsort(-gains, kind="stable"), len(basis) // 3 + 1
        short = best[: SHORTLIST * count + 8]
        taken = short[_best_few(pool[short], misfit, sizes[short], count)]
        picked, rows = [terms[k] for k in taken], pool[taken]
        kept = [k for k in best[:MOST_CANDIDATES] if gains[k] > 0 and k not in taken]
        pool, sizes, terms = pool[kept], sizes[kept], [terms[k] for k in kept]


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _beyond(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the part of the rows that is orthogonal to an orthonormal basis."""
    return rows - (rows @ basis.T) @ basis


def _neighbours(term: Term) -> Iterator[Term]:
    for i, power in enumerate(term):
        for other in (power - 1, power + 1, power + 2):
            if 0 <= other <= HIGHEST_POWER:
                yield (*term[:i], other, *term[i + 1 :])


def _best_few(rows: np.ndarray, misfit: np.ndarray, sizes: np.ndarray, count: int) -> list[int]:
    """Pick up to `count` rows, each the one that removes most misfit given those before it."""
    products, along, taken = rows @ rows.T, rows @ misfit, list[int]()
    floor = np.maximum(DEPENDENT**2 * sizes, 1e-10 * np.diag(products))
    for _ in range(count):
        left = np.diag(products)
        gains = np.where(left > floor, along**2 / left, 0)
        if not gains.max(initial=0) > 0:
            break
        taken.append(k := int(np.argmax(gains)))
        shares = products[k] / products[k, k]
        products, along = products - np.outer(shares, products[k]), along - shares * along[k]
    return taken
