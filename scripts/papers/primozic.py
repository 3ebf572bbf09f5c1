"""Primozic (2011): two schemes and three boundary methods on geometric Brownian motion"""

import math

from mlmc_dask.statistics.batches import Batch, Level

from .classic import Hierarchy
from common.studies import sampler_for, table, variant

PROBLEM = variant("gbm_barrier", estimate={"tau": "tau", "exited": "exited"})
METHODS = [(s, b) for s in ("euler", "milstein") for b in ("simple", "minimum", "probability")]
# In the order of METHODS: value and three standard errors, then samples on levels 0 to 2.
TABLES_1_2 = [
    (0.345678, 0.018789, 81536, 63097, 41334),
    (0.337484, 0.020992, 4548, 2472, 1101),
    (0.346429, 0.019502, 1228, 656, 314),
    (0.374553, 0.019773, 40647, 30923, 19941),
    (0.337979, 0.020851, 4549, 2680, 1110),
    (0.348202, 0.019504, 1376, 733, 314),
]
TABLES_3_4 = [
    (0.347857, 0.004379, 1697000, 1142075, 479084),
    (0.339660, 0.004634, 202503, 99410, 20928),
    (0.341165, 0.004510, 50950, 30934, 5515),
    (0.349916, 0.007610, 1217803, 804260, 327398),
    (0.339454, 0.004226, 147106, 76803, 15691),
    (0.342410, 0.004362, 45851, 28258, 4712),
]
TABLE_5 = [
    (0.402321, 0.005198),
    (0.339156, 0.005025),
    (0.339587, 0.004856),
    (0.401927, 0.005193),
    (0.338361, 0.005019),
    (0.338849, 0.004851),
]
TABLE_6 = [97637588, 1985935, 417230, 48735867, 1086110, 312803]


def dating(boundary):
    """He dates every exit mid-step; our `simple` dates it at the end."""
    return lambda columns, step: columns[:1] - (boundary == "simple") * step / 2 * columns[1:]


def multilevel(scheme, boundary, refine, tol):
    hierarchy = Hierarchy(sampler_for(PROBLEM, boundary, scheme, refine), 1, dating(boundary))
    while True:
        hierarchy.add_level()
        hierarchy.fill(tol)
        means = abs(hierarchy.column("mean"))
        if len(means) > 2 and max(means[-2] / refine, means[-1]) <= (refine - 1) * tol / math.sqrt(
            2
        ):
            return hierarchy


def plus_minus(value, three_errors):
    return f"{value:.4f} ± {three_errors:.4f}"


def multilevel_rows(refine, tol, published, costs=None):
    for index, (method, (value, error, *counts)) in enumerate(zip(METHODS, published)):
        hierarchy = multilevel(*method, refine, tol)
        row = [
            " ".join(method),
            plus_minus(value, error),
            plus_minus(hierarchy.estimate, 3 * hierarchy.std_error),
        ]
        ours = hierarchy.column("count")[:3]
        row += [" ".join(f"{n:,}" for n in each) for each in (counts, ours)]
        yield [*row, f"{costs[index]:.2e}", f"{hierarchy.nominal_cost:.2e}"] if costs else row


def plain_rows():
    for (scheme, boundary), published in zip(METHODS, TABLE_5):
        sampler, batch = (
            sampler_for(PROBLEM, boundary, scheme, coarsest_steps=100),
            Batch(Level(0, False), 0, 50_000, 1),
        )
        values = dating(boundary)(sampler.run(sampler.machine(batch), batch).fine, 0.01)
        found = plus_minus(values.mean(), 3 * values.std() / math.sqrt(values.size))
        yield f"{scheme} {boundary}", plus_minus(*published), found


def reproduce(full, figures):
    columns = ["published", "reproduced", "published N₀ N₁ N₂", "reproduced"]
    table(["Tables 1, 2: M = 2, ε = 0.01", *columns], multilevel_rows(2, 0.01, TABLES_1_2))
    headers = ["Tables 3, 4, 6: M = 4, ε = 0.002", *columns, "published cost", "reproduced"]
    table(headers, multilevel_rows(4, 0.002, TABLES_3_4, TABLE_6))
    table(["Table 5: 50,000 paths of 100 steps", *columns[:2]], plain_rows())
