"""Gives a case a tolerance that is about a hundredth of each quantity's spread."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlmc_dask.problem.system import System
from mlmc_dask.verification.claims import Claims
from mlmc_dask.verification.literal_samples import LiteralSampler, Samples

from .case import Case

SHARE_OF_THE_SPREAD = 0.01
FOR_SENSITIVITIES = 3
"""A derivative's samples have a larger spread, so the tolerance is this many times as wide."""
LARGEST_FACTOR = 8


def pilot_samples(system: System) -> Samples:
    """Return a few rough paths from the literal interpreter."""
    sampler = LiteralSampler(system.as_typed or system, Claims({}), (), seed=0)
    return sampler(fineness=1 / 24, paths=1024, seconds=0.1)


def rough_spread(values: np.ndarray) -> float:
    """Return the spread as a power of two, or 0 if there is none."""
    with np.errstate(all="ignore"):
        spread = float(np.std(values))
    return 2.0 ** round(np.log2(spread)) if 1e-6 < spread < np.inf else 0


def scaled(case: Case, folder: Path) -> Case:
    """One tolerance serves a whole run, so quantities with a small spread are multiplied up."""
    last_point = {name: values[-1] for name, values in case.options.get("sweep", {}).items()}
    samples = pilot_samples(case.problem(folder).set(**last_point)._system)
    spreads = {name.partition("[")[0]: rough_spread(x) for name, x in samples.by_name.items()}
    widest = max(spreads.values()) or 1
    factors = {name: min(round(widest / x), LARGEST_FACTOR) for name, x in spreads.items() if x}
    factors = {name: factor for name, factor in factors.items() if factor > 1}

    def multiplied(name: str, text: str) -> str:
        return f"{factors[name]}*({text})" if name in factors else text

    def divided(word: re.Match) -> str:
        return f"({word[0]}/{factors[word[0]]})" if word[0] in factors else word[0]

    keys = dict(case.keys)
    keys["estimate"] = {name: multiplied(name, x) for name, x in keys["estimate"].items()}
    if "derived" in keys:
        keys["derived"] = {
            name: multiplied(name, re.sub(r"\w+", divided, x))
            for name, x in keys["derived"].items()
        }
    tolerance = SHARE_OF_THE_SPREAD * widest
    if "sensitivity" in case.options:
        tolerance *= FOR_SENSITIVITIES
    return replace(case, keys=keys, options=case.options | {"tol": float(f"{tolerance:.2g}")})
