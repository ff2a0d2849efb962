"""Extreme rays of {λ ≥ 0 : cosines @ λ ≥ 0}, the harmonized cone in the space of weights."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from kinetic.errors import require
from kinetic.mtl._jit import dot, jit

MAX_TASKS = 14  # with some 10,000 rays; their number about doubles with each task

_SLACK = 5e-14  # well above the rounding of a constraint's value, and far below any real feature
_SAME_RAY = 1e-9
_CDD_TELLS_APART = 1e-3  # the least eigenvalue of the cosines; cddlib takes 1e-7 for zero


def native_rays(cosines: np.ndarray) -> np.ndarray:
    """The (p, m) rays, each with sum 1, by the compiled double description below."""
    vertices = _cut_simplex(np.ascontiguousarray(cosines))
    return vertices[_first_of_cluster(vertices)]


def unchecked_cdd_rays(cosines: np.ndarray) -> np.ndarray:
    """The same rays from cddlib, which works in floating point."""
    cdd, tasks = require("cdd", "cones"), len(cosines)
    rows = np.pad(np.vstack([np.eye(tasks), cosines]), ((0, 0), (1, 0))).tolist()
    matrix = cdd.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY)
    generators = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array
    rays = np.array([row[1:] for row in generators if row[0] == 0]).reshape(-1, tasks)
    return rays / rays.sum(axis=1, keepdims=True)


def cdd_rays(cosines: np.ndarray) -> np.ndarray:
    """Those of cddlib, or the native ones where it is unreliable or its rays fail the check."""
    require("cdd", "cones")
    if np.linalg.eigvalsh(cosines)[0] > _CDD_TELLS_APART:
        with suppress(RuntimeError):
            rays = unchecked_cdd_rays(cosines)
            # Independent gradients have a cone with an interior, and so at least m rays.
            if len(rays) >= len(cosines) and min(rays.min(), (rays @ cosines).min()) > -_SAME_RAY:
                return rays
    return native_rays(cosines)


RAY_FINDERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "native": native_rays,
    "cdd": cdd_rays,
}


@jit
def _cut_simplex(cosines: np.ndarray) -> np.ndarray:
    """Cut the simplex of weights with one half-space after another, and return its vertices.

    Each half-space is moved outward by its own tiny slack. Every vertex then lies on exactly
    m − 1 faces, and two vertices share an edge when their sets of faces differ by one exchange.
    So no test asks whether a number is zero. A new vertex is a convex combination of two that
    meet all earlier constraints, so no rounding can put one outside the cone.
    """
    tasks = len(cosines)
    vertices = np.zeros((tasks, tasks))
    faces = np.empty(tasks, np.int64)  # bit k: λ_k = 0; bit m + k: half-space k is tight
    for k in range(tasks):
        vertices[k, k] = 1.0
        faces[k] = ((1 << tasks) - 1) ^ (1 << k)

    for cut in range(tasks):
        count = len(vertices)
        heights, slack = np.empty(count), _SLACK * (2.0 + np.sin(1.0 + cut))
        for v in range(count):
            heights[v] = dot(cosines[cut], vertices[v]) + slack
        inside = [v for v in range(count) if heights[v] >= 0]
        edges = []
        for outer in range(count):
            if heights[outer] < 0:
                for inner in inside:
                    lost = faces[outer] & ~faces[inner]
                    if lost & (lost - 1) == 0:
                        edges.append((inner, outer))

        new_vertices = np.empty((len(inside) + len(edges), tasks))
        new_faces = np.empty(len(new_vertices), np.int64)
        for n, v in enumerate(inside):
            new_faces[n] = faces[v]
            for k in range(tasks):
                new_vertices[n, k] = vertices[v, k]
        for n, (inner, outer) in enumerate(edges, len(inside)):
            new_faces[n] = (faces[inner] & faces[outer]) | (1 << (tasks + cut))
            share = heights[inner] / (heights[inner] - heights[outer])
            for k in range(tasks):
                new_vertices[n, k] = (1 - share) * vertices[inner, k] + share * vertices[outer, k]
        vertices, faces = new_vertices, new_faces
    return vertices


@jit
def _first_of_cluster(vertices: np.ndarray) -> np.ndarray:
    """The slack splits a vertex on more than m − 1 faces into a cluster. Mark one of each."""
    count, tasks = vertices.shape
    first = np.ones(count, np.bool_)
    keys = np.zeros(count)  # a generic projection, which tells nearly all pairs apart at once
    for k in range(tasks):
        factor = np.sin(1.0 + k) / tasks
        for v in range(count):
            keys[v] += factor * vertices[v, k]
    for v in range(count):
        for earlier in range(v):
            if abs(keys[v] - keys[earlier]) <= _SAME_RAY:
                gap = 0.0
                for k in range(tasks):
                    gap = max(gap, abs(vertices[v, k] - vertices[earlier, k]))
                first[v] &= gap > _SAME_RAY
    return first
