"""The problem, as a user would write it.

A coordinate r is drawn to 1.5, and leaves at 2.5. It is x, or the radius of (x, y) where a
boundary or a wall is to be curved. Nothing depends on t after t = 1.
"""

import math

import numpy as np
import xarray as xr

DOMAINS = ("box", "ball", "clauses", "moving boundary")
WALLS = ("wall", "curved wall", "moving wall", "reactive wall", "window")
OTHERS = ("no horizon", "monitoring", "at", "jumps", "random inputs", "table")
FEATURES = (*DOMAINS, *WALLS, *OTHERS)

HORIZON, PERIODS, DATE = 2, 8, 0.75
WELL, TOP, WALL = 1.5, 2.5, 0.7
SIDE = math.pi * 15 / 48
"""Of the box, in y or in the angle."""
REACTIVITY, JUMP_RATE, JUMP_FACTORS = 0.6, 0.3, (1.4, 0.3)
PULLS, STARTS = (0.2, 1), (1.3, 2.1)
"""Where they are random."""


def is_round(features):
    return bool(features & {"ball", "curved wall"})


def profile(r):
    return 0.4 + 0.3 * np.sin(2 * r)


def keys(features, sigma):
    def of(feature, then, otherwise=""):
        return then if feature in features else otherwise

    round_ = is_round(features)
    names = ("x", "y") if round_ or features & {"box", "window"} else ("x",)
    pull = f"-k*(r - {WELL})" + of("table", "*F(r)")
    sde = {f"d{x}": f"sigma*dW{i}" for i, x in enumerate(names, 1)}
    for x in names if round_ else "x":
        sde[f"d{x}"] += f" {pull}" + f"*{x}/r" * round_ + "*dt"
        for i, factor in enumerate(of("jumps", JUMP_FACTORS)):
            sde[f"d{x}"] += f" + ({factor} - 1)*{x}*dN{i}"

    top = f"{TOP}" + of("moving boundary", " + 0.4*min(t, 1)")
    domain = [f"r < {top}" + of("clauses", f" or r > {top} + 0.5 or t < 0.5")]
    domain += of("box", [f"x > cos({SIDE})*r" if round_ else f"abs(y) < {SIDE}"])
    wall = {"inside": f"r > {WALL}" + of("moving wall", " + 0.6*min(t, 1)")}
    wall |= of("reactive wall", {"reactivity": f"{REACTIVITY}"}, {})
    wall |= of("window", {"absorbs": "y > 0" if round_ else "sin(y) > 0"}, {})
    grid = np.linspace(-5, 8, 131)
    return {
        "horizon": of("no horizon", None, HORIZON),
        "domain": domain,
        "parameters": {"sigma": sigma, "k": of("random inputs", f"uniform{PULLS}", 1)},
        "start": dict(zip(names, (of("random inputs", f"uniform{STARTS}", WELL), 0))),
        "define": {"r": "norm(x, y)" if round_ else "x"},
        "sde": sde,
        "estimate": {"time": "tau"}
        | of("no horizon", {}, {"left": "exited"})
        | of("at", {"place": f"at(r, {DATE})"}, {}),
        **({"walls": [wall]} if features & {*WALLS} else {}),
        **of("monitoring", {"monitoring": PERIODS}, {}),
        **of("jumps", {"jumps": {f"N{i}": {"rate": JUMP_RATE} for i in range(2)}}, {}),
        **of("table", {"tables": {"F": xr.DataArray(profile(grid), [("r", grid)])}}, {}),
    }
