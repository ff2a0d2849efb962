"""The quadratures of transport's uncollided part, for a new design."""

from typing import Any

import numpy as np

from kinetic._support.schema import Schema
from kinetic.neural.parts import survey
from kinetic.neural.transport.survey import MEDIA, VOID, TransportSurvey

_IN_A_SLAB, _BETWEEN_WALLS = 8, 5  # the fewest nodes in a panel of directions
_ON_A_TORUS = 80  # equally spaced angles
_RINGS, _NODES_A_RING, _ON_A_RING = 4, 2, 3  # the fewest; beyond that; and in a ring's panel
_GRAZING = (0.003, 0.06)  # across a void, f changes by O(1) where |v| < ε σ_a ℓ
_TABLE_CELLS, _TABLE_CELLS_A_PIECE = 8192, 64  # of the optical depth in a slab
_RAY_NODES, _ACROSS_CURVES = 6, 24  # for it in a plane: smooth, and with curved interfaces
_LEVELS = 16  # a datum with no more values than this is constant between its jumps


class TracingDesign(Schema):
    """The quadratures of the uncollided part."""

    has_data: bool  # whether there are initial data or an inflow to trace
    nodes: int  # in a panel of directions; all the angles, where they are equally spaced
    by_quadrant: bool = False  # Gauss panels, in place of equally spaced angles
    x_cuts: tuple[float, ...]  # of f₀, in a slab
    v_cuts: tuple[float, ...] = ()  # of f₀ and the inflow
    grazing: tuple[float, ...] = ()  # more edges in v, where slow particles matter across a void
    t_cuts: tuple[float, ...] = ()  # of the inflow, in a slab
    depth_cells: int  # even cells of the optical depth's table in a slab; nodes a ray in 2D
    depth_cuts: tuple[float, ...] = ()  # of narrow cross sections, in a slab
    cells_a_piece: int = _TABLE_CELLS_A_PIECE  # between those
    interfaces: tuple[tuple[float, ...], ...] = ((), ())  # by axis: edges of the table or the rays
    gauss_rays: bool = False  # in place of the midpoint rule
    blocks: bool = False  # whether γ follows a source in 2D, which is constant between interfaces
    local: bool = False  # whether b leaves σ_a out, and in a slab γ follows the source's strength
    rings: int = 0  # of the sphere, in 2D
    dark: bool = False  # whether only smooth initial data are traced there, on equal angles


def tracing_design(data: TransportSurvey, nodes: int) -> TracingDesign:
    """`nodes` is what the data's smooth variation needs in a panel."""
    problem, emitted = data.problem, [data.found[key] for key in data.emitted]
    return TracingDesign(
        has_data=any(f.constant != 0 for f in (problem.initial.f, *problem.inflow.values())),
        v_cuts=survey.panel_cuts([*emitted, data.found["physics.source"]], "v"),
        local=True,
        **(_in_a_slab if problem.dims == 1 else _in_a_plane)(data, nodes),
    )


def _in_a_slab(data: TransportSurvey, nodes: int) -> dict[str, Any]:
    (axis,), emitted = data.axes, [data.found[key] for key in data.emitted]
    found = [data.found[key].along.get("x") for key in (*MEDIA, "physics.source")]
    scattering, absorption = (data.sampled(key) for key in MEDIA)
    active = np.abs(absorption) + np.abs(data.sampled("physics.source")).max((1, 2), keepdims=True)
    clear = bool((active * (scattering <= VOID * scattering.mean())).any())
    seam = [site for site in survey.jump_sites(emitted[:1], axis) if site == axis.low]
    return {
        "nodes": max(nodes, _IN_A_SLAB),
        "x_cuts": seam + survey.panel_cuts(emitted[:1], "x"),
        "grazing": [sign * v for v in _GRAZING for sign in (-1, 1)] * clear,
        "t_cuts": survey.panel_cuts(emitted, "t"),
        "depth_cells": _TABLE_CELLS,
        "depth_cuts": _joined([a.faces for a in found if a and len(a.rims)]),
        "interfaces": [_joined([a.jumps for a in found if a])],
    }


def _in_a_plane(data: TransportSurvey, nodes: int) -> dict[str, Any]:
    def stepped(key: str) -> bool:
        return len(np.unique(data.sampled(key))) <= _LEVELS

    media, source = [data.found[key] for key in MEDIA], data.found["physics.source"]
    blocks = bool(source.along) and "t" not in source.along and not source.drifts
    blocks = blocks and stepped("physics.source") and not data.problem.directed_source
    planes = [survey.jump_sites(media + [source] * blocks, axis) for axis in data.axes]
    on_a_ray = 1 if all(map(stepped, MEDIA)) else _RAY_NODES // (1 + any(planes))
    return {
        "nodes": _ON_A_TORUS if data.problem.periodic else max(nodes - 1, _BETWEEN_WALLS),
        "by_quadrant": not data.problem.periodic,
        "x_cuts": (),
        "depth_cells": _ACROSS_CURVES if any(f.drifts for f in media) else on_a_ray,
        "blocks": blocks,
        "interfaces": planes,
        "gauss_rays": True,
    } | (_on_the_sphere(data, nodes) if data.problem.on_sphere else {})


def _on_the_sphere(data: TransportSurvey, nodes: int) -> dict[str, Any]:
    """Rings multiply the work, so panels that follow the walls' fronts are for lit walls alone."""
    problem = data.problem
    lit = any(f.constant != 0 for f in problem.inflow.values())
    if problem.periodic or (problem.initial.f.constant is None and not lit):
        return {
            "rings": max(nodes // _NODES_A_RING + 1, _RINGS),
            "nodes": 4 * (nodes // 2 + 2),
            "dark": True,
        }
    return {"rings": _RINGS, "nodes": max(nodes // 2, _ON_A_RING)}


def _joined(places: list[np.ndarray]) -> list[float]:
    return np.unique(np.concatenate([[], *places])).tolist()
