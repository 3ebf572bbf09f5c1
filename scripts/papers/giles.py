"""Giles: five assets leaving a ball (2013), and Euler with refinement 4 on three options"""

import mlmc_dask as mlmc

from common.studies import only, table
from validation.exact import EXACT

# The problem, its settings, its number of levels, and the published α and β.
CASES = [
    ("gbm_ball", "exit_time", {"scheme": "milstein", "refine": 2}, 9, (1, 1.5)),
    ("options", "european", {"scheme": "euler", "refine": 4}, 4, (1, 1)),
    ("options", "lookback", {"scheme": "euler", "refine": 4}, 4, (1, 1)),
    ("heston", "price", {"scheme": "euler", "refine": 4}, 4, (1, 1)),
]


def rows(full, figures):
    for example, quantity, settings, levels, (alpha, beta) in CASES:
        problem, settings = only(example, quantity), settings | {"seed": 1, "coarsest_step": 1}
        run = mlmc.diagnose(problem, levels=levels, paths=2e6 if full else 5e4, **settings)
        run.mlmc.plot().savefig(figures / f"giles-{example}-{quantity}.png", dpi=110)
        tol = 1e-4 if full else 1e-3
        value = mlmc.estimate(problem, tol=tol, sampling="random", **settings)["value"].item()
        rates = (f"{x}, {run[name].item():.2f}" for name, x in (("alpha", alpha), ("beta", beta)))
        saving = f"{run['saving'][-1].item():.0f} at {run['tol'][-1].item():g}"
        yield (
            f"`{example}` {quantity}",
            *rates,
            saving,
            f"{value:.5f} ± {tol:g}",
            EXACT[example][quantity],
        )


def reproduce(full, figures):
    table(["published, reproduced", "α", "β", "saving", "value", "exact"], rows(full, figures))
