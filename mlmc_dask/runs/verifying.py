"""The command `verify` is a run with a thorough check, and by default a tolerance to suit that."""

import numpy as np

from ..errors import at
from ..options import RunOptions, VerifyOptions, specs
from ..problem.system import System
from ..stopping.abandon import abandonable
from .open import problem_of

SHARE_OF_THE_SPREAD = 0.004
"""The checks see no error that is much smaller."""


def as_a_run(options: VerifyOptions) -> RunOptions:
    given = {field.name: getattr(options, field.name) for field, _ in specs(options)}
    problem = problem_of(options)
    if options.tol is None and options.rtol is None:
        with at(problem._origin):
            given |= abandonable(lambda: _tolerance(problem._system, bool(options.sensitivity)))
    return RunOptions(options.problem, **given)


def _tolerance(system: System, has_derivatives: bool) -> dict[str, float]:
    """A relative one serves quantities of any sizes, unless one of them has a mean near 0."""
    from ..verification.claims import Claims
    from ..verification.literal_samples import LiteralSampler

    samples = LiteralSampler(system.as_typed or system, Claims({}), (), seed=0)(
        fineness=1 / 32, paths=1024, seconds=0.3
    )
    with np.errstate(all="ignore"):
        values = np.array([*samples.by_name.values()])
        sizes, spreads = np.abs(values.mean(axis=1)), values.std(axis=1)
    varies = np.isfinite(spreads) & (spreads > 1e-9 * sizes)
    if not varies.any():
        return {"rtol": 1e-2}
    sizes, spreads = sizes[varies], spreads[varies]
    if np.all(sizes > spreads / 8) and not has_derivatives:
        return {"rtol": _rounded(min(SHARE_OF_THE_SPREAD * np.median(spreads / sizes), 0.05))}
    return {"tol": _rounded(SHARE_OF_THE_SPREAD * max(spreads.min(), spreads.max() / 4))}


def _rounded(tolerance: float) -> float:
    return float(f"{tolerance:.0e}")
