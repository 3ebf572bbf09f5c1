"""Each scheme with its orders and its test of validity. `moves.py` has their formulas."""

from ...analysis.facts import Facts
from . import moves
from .base import Scheme


def _why_not_milstein(facts: Facts) -> str | None:
    if facts.commutative:
        return None
    other = "euler" if facts.is_path_dependent else "antithetic"
    return (
        "the noise is not commutative, so milstein would need Lévy areas;"
        f" use --scheme {other}, or leave it out"
    )


def _why_not_antithetic(facts: Facts) -> str | None:
    if facts.is_path_dependent:
        return (
            "antithetic serves terminal and integral payoffs, not exits, walls or extrema;"
            " leave it out, or use --scheme euler (with a domain, --boundary splitting)"
        )
    if facts.has_dates or facts.can_jump or facts.has_no_horizon:
        return "antithetic needs equal steps to a horizon; leave it out"
    return None


def _why_not_midpoint(facts: Facts) -> str | None:
    if moves.midpoint_is_affordable(facts.dynamics):
        return None
    return "too many components act on each other for midpoint; leave it out"


def _why_not_exact(facts: Facts) -> str | None:
    return None if facts.has_exact_steps else "the equation has no known exact step"


SCHEMES = {
    "euler": Scheme(
        moves.euler,
        has_strong_order_one=lambda facts: bool(facts.additive),
        is_rough=True,
    ),
    "milstein": Scheme(
        moves.milstein,
        has_strong_order_one=lambda facts: bool(facts.commutative),
        why_invalid=_why_not_milstein,
        samples_extrema=True,
        samples_areas=True,
    ),
    # The mean of the twins is what has order 1, with no Lévy areas (Giles and Szpruch 2014).
    "antithetic": Scheme(
        moves.milstein,
        has_strong_order_one=lambda facts: True,
        why_invalid=_why_not_antithetic,
        has_twin=True,
    ),
    "midpoint": Scheme(
        moves.midpoint,
        has_strong_order_one=lambda facts: bool(facts.commutative),
        why_invalid=_why_not_midpoint,
        weak_order=2,
        reads_time_halfway=True,
        samples_extrema=True,
    ),
    "exact": Scheme(
        moves.exact,
        has_strong_order_one=lambda facts: True,
        why_invalid=_why_not_exact,
        is_exact=True,
    ),
}
