"""Mean exit times beside scikit-fem's finite elements, with the set-up of both.

The mean time solves u_t = L u + 1 from u = 0, with u = 0 on the faces. The elements are quadratic,
and curved on a sphere. Crank and Nicolson's steps begin with two implicit halves (Rannacher 1984),
so that one factorisation serves.
"""

import math
import time

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from benchmarks.controls import as_a_new_model, timed
from common.studies import table, variant
from validation.exact import EXACT

TOLERANCES, PATIENCE_SECONDS = (1e-4, 1e-5), 10
BALL = 1 / 3 + sum(
    4 * (-1) ** n * math.exp(-((n * math.pi) ** 2) / 2) / (n * math.pi) ** 2 for n in range(1, 9)
)


def solve(basis, steps, horizon=1, drift=lambda x: 0 * x, faces=None):
    """At the origin, which is a node."""
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis)
    stiffness = skfem.BilinearForm(
        lambda u, v, w: dot(grad(u), grad(v)) / 2 - dot(drift(w.x), grad(u)) * v
    ).assemble(basis)
    inner, half = basis.complement_dofs(basis.get_dofs(faces)), horizon / steps / 2
    load = half * skfem.LinearForm(lambda v, w: v).assemble(basis)[inner]
    mass, stiffness = mass[inner][:, inner], stiffness[inner][:, inner]
    ordering = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    implicit = splu((mass + half * stiffness).tocsc(), diag_pivot_thresh=0, **ordering).solve
    u = implicit(mass @ implicit(load) + load)
    for _ in range(steps - 1):
        u = 2 * implicit(mass @ u + load) - u
    return u[np.argmin(np.linalg.norm(basis.doflocs[:, inner], axis=0))]


def on_a_line(level):
    mesh = skfem.MeshLine(np.linspace(-4, 1, 5 * 2**level + 1))
    basis, threshold = skfem.Basis(mesh, skfem.ElementLineP2()), lambda x: x[0] > 0.999
    return solve(basis, 16 * 2**level, 4, lambda x: -x, threshold)


def in_a_disc(level):
    mesh = skfem.MeshTri2.init_circle(level)
    return solve(skfem.Basis(mesh, skfem.ElementTriP2()), 8 * 2**level)


def in_a_cube(level):
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(-1, 1, 2 * level + 1)] * 3)
    return solve(skfem.Basis(mesh, skfem.ElementHex2(), intorder=5), 24 * level)


def in_a_ball(level):
    mesh = skfem.MeshTet2.init_ball(level)
    return solve(skfem.Basis(mesh, skfem.ElementTetP2()), 8 * 2**level)


def ball():
    keys = {"start": {"X": [0, 0, 0]}, "domain": ["norm(X) < 1"]}
    return variant("cube", **keys)


CONTESTS = {
    "1, `ou_threshold`": (lambda: variant("ou_threshold"), on_a_line, EXACT["ou_threshold"]),
    "2, `disc`": (lambda: variant("disc"), in_a_disc, EXACT["disc"]),
    "3, `cube`": (lambda: variant("cube"), in_a_cube, EXACT["cube"]),
    "3, a ball": (ball, in_a_ball, {"exit_time": BALL}),
}


def refinements(solver):
    """Values and seconds, until the last two agree or patience is spent."""
    values, seconds = [], []
    for level in range(1, 20):
        began = time.perf_counter()
        values.append(solver(level))
        seconds.append(time.perf_counter() - began)
        settled = level > 1 and abs(values[-1] - values[-2]) < min(TOLERANCES)
        if settled or (level > 1 and seconds[-1] ** 2 / seconds[-2] > PATIENCE_SECONDS):
            break
    return np.array(values), np.array(seconds)


def rows():
    in_a_disc(1), timed("disc", tol=1e-5)  # imports
    for name, (problem, solver, truth) in CONTESTS.items():
        exact, (values, seconds) = truth["exit_time"], refinements(solver)
        for tol in TOLERANCES:
            with as_a_new_model():
                run, ours = timed(problem(), tol=tol, seed=1)
            assert abs(run["value"].item() - exact) < 4.5 * tol + 5e-6
            right = np.flatnonzero(np.abs(values - exact) < tol)
            agreed = np.flatnonzero(np.maximum(abs(np.diff(values)), abs(values[1:] - exact)) < tol)
            beyond = f"over {seconds.sum() + PATIENCE_SECONDS:.0f}"
            told = f"{seconds[right[0]]:.3f}" if right.size else beyond
            found = f"{seconds[: agreed[0] + 2].sum():.3f}" if agreed.size else beyond
            yield name, f"{tol:g}", f"{ours:.2f}", found, told


def report():
    theirs = [
        "scikit-fem, refined until two meshes agree and are right",
        "on the first mesh that is right",
    ]
    table(["dimensions", "tol", "mlmc-dask, s", *theirs], rows())
