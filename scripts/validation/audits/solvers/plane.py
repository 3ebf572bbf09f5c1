"""Two dimensions: linear finite elements on a graded mesh that fits the faces.

With A half the covariance, the generator is div(A grad u) + (b - div A)·grad u. Against the hat
functions of a triangulation, with the mass lumped at the nodes, that is a sparse matrix. The mesh
is a grid of quadrilaterals, each cut in two: a `Box` for faces along the axes, or a `Ring` of rays
for round ones. A node stops paths if the domain's formula fails next to it, so re-entrant corners
need nothing but marks. Neither the equations nor the domain may depend on time.

Integration by parts leaves the flux (A n)·grad u on the boundary, so a mesh that simply ends
reflects along A n. At a reactive wall the flux is -κ (u - g), and g is held by a twin of each node,
which stops paths. If the reflection is normal, the flux is (A n)·s times the slope of u along the
tangent s.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model import Mark
from .backward import Chain, GridSolver, Stops
from .grids import graded, nearest, refined

COMPASS = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)[:, None]


def axis(low, high, marks, cells, level):
    return refined(graded(low, high, marks, (high - low) / cells, growth=0.7), level)


class PlaneSolver(GridSolver):
    finest_level = 3
    first_step = 0.08


@dataclass
class Box(PlaneSolver):
    """With a flare, y is stretched by 1 + flare x. Its ends and marks are as at x = 0."""

    x: tuple[float, float]
    y: tuple[float, float]
    flare: float = 0.0

    def chain(self, model, level):
        at = model.start | {"y": model.start["y"] / (1 + self.flare * model.start["x"])}
        xs, ys = (
            axis(*ends, [Mark(at[name]), *model.marks.get(name, [])], 14, level)
            for name, ends in (("x", self.x), ("y", self.y))
        )
        numbers = np.arange(len(xs) * len(ys)).reshape(len(xs), len(ys))
        start = numbers[nearest(xs, at["x"]), nearest(ys, at["y"])]
        edge = np.r_[numbers[0], numbers[-1], numbers[:, 0], numbers[:, -1]]
        nodes = (xs[:, None] + 1j * ys * (1 + self.flare * xs[:, None])).ravel()
        return Mesh(model, nodes, nodes + 1e-9 * COMPASS, numbers, start, edge)


@dataclass
class Ring(PlaneSolver):
    """An ellipse about 0, scaled to |z| < 1, perhaps with a hole of its own shape.

    Marks are on "angle", and on "depth", which runs along a ray from the hole (0) to the rim (1).
    """

    semiaxes: tuple[float, float]
    hole: float = 0.0
    centre: complex = 0j  # of the hole

    def _ray_length(self, angle):
        along = (self.centre * np.exp(-1j * angle)).real
        return np.sqrt(along**2 + 1 - abs(self.centre) ** 2) - along - self.hole

    def chain(self, model, level):
        width, height = self.semiaxes
        start = complex(model.start["x"] / width, model.start["y"] / height) - self.centre
        angle = np.angle(start)
        depth = (abs(start) - self.hole) / self._ray_length(angle)
        turns = 2 * np.pi * np.arange(-2, 3)
        marks = [Mark(at + turn, w) for at, w in model.marks.get("angle", []) for turn in turns]
        angles = axis(angle, angle + 2 * np.pi, marks, 36, level)[:-1]
        marks = [Mark(depth), Mark(0, self.hole / 3 or 1), *model.marks.get("depth", [])]
        depths = axis(0, 1, marks, 10, level)

        radii = self.hole + depths[:, None] * self._ray_length(angles)
        z = (self.centre + radii * np.exp(1j * angles)).ravel()
        numbers = np.arange(z.size).reshape(radii.shape)
        if not self.hole:  # the rays meet in one node
            numbers, z = np.maximum(numbers - numbers[0, -1], 0), z[numbers[0, -1] :]
        closed = np.column_stack([numbers, numbers[:, 0]])
        start = numbers[nearest(depths, depth), 0]
        # Probes hug the rim, so that the end of an arc has half of them on each side.
        outwards = np.exp(1j * np.angle(z - self.centre))
        probes = z + outwards * (1e-11 * COMPASS.real + 1e-8j * COMPASS.imag)
        nodes, probes = (width * w.real + 1j * height * w.imag for w in (z, probes))
        return Mesh(model, nodes, probes, closed, start, numbers[-1])


class SparseChain(Chain):
    """A generator and stops that do not change."""

    def __init__(self, generator, stops, start):
        free = np.ones(generator.shape[0])
        free[stops.nodes] = 0
        self.generator, self._stops, self.start = sparse.diags(free) @ generator, stops, start

    def stops(self, t):
        return self._stops

    def implicit(self, early, late, weight):
        matrix = (sparse.identity(self.generator.shape[0]) - weight * self.generator).tocsc()
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve


def _point(z, t=0.0):
    return {"x": z.real, "y": z.imag, "t": t}


def _matrix(entries, rows, columns, shape):
    entries, rows, columns = (x.ravel() for x in np.broadcast_arrays(entries, rows, columns))
    return sparse.csr_matrix((entries, (rows, columns)), shape)


def _sides_along(triangles, is_on_wall):
    """The first and last node of each side on a wall, with the mesh on its left."""
    sides = np.reshape([triangles, np.roll(triangles, -1, axis=0)], (2, -1))
    sides = sides[:, is_on_wall[sides].all(axis=0)]
    forwards, backwards = (np.array([len(is_on_wall), 1]) @ x for x in (sides, sides[::-1]))
    return sides[:, ~np.isin(forwards, backwards)]


def _flux_along(model, nodes, sides):
    """Entries, rows and columns for the flux that normal reflection leaves."""
    first, last = nodes[sides]
    s = (last - first) / abs(last - first)
    diffusion = model.diffusion(_point((first + last) / 2))
    skew = np.einsum("kn,kln,ln->n", [s.real, s.imag], diffusion, [s.imag, -s.real])
    return np.array([-skew, skew]) / 2, sides[:, None], sides[None]


def _leak(model, wall, ends):
    """The integral of κ over each half of each side."""
    reactivity = model.evaluate(wall.reactivity, _point(0.75 * ends + 0.25 * ends[::-1]))
    return reactivity * abs(ends[1] - ends[0]) / 2


class Mesh(SparseChain):
    """Nodes are complex numbers, and `numbers` lays their indices out as a grid."""

    def __init__(self, model, nodes, probes, numbers, start, edge):
        a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
        triangles = np.hstack([np.reshape([a, b, c], (3, -1)), np.reshape([a, c, d], (3, -1))])
        triangles = triangles[:, (triangles != np.roll(triangles, 1, axis=0)).all(axis=0)]
        triangles = triangles[:, ~model.is_walled_off(_point(nodes[triangles].mean(axis=0)))]
        corners = nodes[triangles]
        opposite = np.roll(corners, -2, axis=0) - np.roll(corners, -1, axis=0)
        areas = (opposite[0].conj() * opposite[1]).imag / 2
        assert (areas > 0).all()
        slopes = np.array([-opposite.imag, opposite.real]) / (2 * areas)  # of the three hats
        self.centres = corners.mean(axis=0)

        def diffusion(shift):
            return model.diffusion(_point(self.centres + shift))

        h = 1e-6
        divergence = (diffusion(h) - diffusion(-h))[0] + (diffusion(h * 1j) - diffusion(-h * 1j))[1]
        velocity = model.drift(_point(self.centres)) - divergence / (2 * h)
        carried = np.einsum("kn,kjn->jn", velocity, slopes) / 3
        spread = np.einsum("kin,kln,ljn->ijn", slopes, diffusion(0), slopes)
        terms = [(areas * (carried - spread), triangles[:, None], triangles[None])]

        outside, beyond = model.is_outside(_point(probes)), model.is_walled_off(_point(probes))
        stopped = np.setdiff1d(edge, np.flatnonzero(beyond.any(axis=0)))
        stopped = np.union1d(np.flatnonzero(outside.any(axis=0)), stopped)
        stop_probes, stop_outside, size = probes[:, stopped], outside[:, stopped], len(nodes)
        for wall in model.walls:
            beyond = model.is_beyond(wall, _point(probes))
            sides = _sides_along(triangles, beyond.any(axis=0))
            if model.reflection == "normal":
                terms.append(_flux_along(model, nodes, sides))
            if wall.reactivity:
                originals = np.unique(sides)
                twins = size + np.searchsorted(originals, sides)
                leak = _leak(model, wall, nodes[sides])
                terms += [(-leak, sides, sides), (leak, sides, twins)]
                stopped, size = np.r_[stopped, np.unique(twins)], size + len(originals)
                stop_probes = np.hstack([stop_probes, probes[:, originals]])
                stop_outside = np.hstack([stop_outside, beyond[:, originals]])
        form = sum(_matrix(*term, (size, size)) for term in terms)

        thirds = _matrix(areas / 3, triangles, np.arange(len(areas)), (size, len(areas)))
        masses = thirds @ np.ones(len(areas))
        per_mass = sparse.diags(1 / np.where(masses, masses, 1))  # none for twins, or behind walls
        self.averaging = per_mass @ thirds
        super().__init__(per_mass @ form, Stops(stopped, _point(stop_probes), stop_outside), start)

    def average(self, function, t):
        return self.averaging @ function(_point(self.centres, t))
