"""Check values: a few predictions, stored with the weights, that loading has to reproduce."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic._support.schema import Schema
from kinetic.errors import StorageError
from kinetic.neural import family
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import Network

KEY = "checks"  # format 1 has none
_POINTS = 24  # spread over the trained ε, and placed as training places them
_VELOCITIES = (0.3, 0.55, 0.7)  # as shares of the formulation's own nodes
# Another processor rounds a float32 network differently, by about 1e-6 of the largest field.
_OF_THE_FIELD, _OF_ALL_FIELDS = 1e-4, 1e-5


class Checks(Schema):
    """Each tuple runs over the points; that of f over the velocities too."""

    eps: tuple[float, ...]
    parameters: tuple[tuple[float, ...], ...] = ()
    coordinates: tuple[tuple[float, ...], ...]  # t, x, …
    v: tuple[float, ...]
    values: dict[str, tuple[float, ...]]


def take(formulation: Formulation, network: Network) -> dict[str, Any]:
    """The primary fields and f of a network as it is now, as entries of a checkpoint's state."""
    eps = np.geomspace(*network.settings.trained_range, _POINTS)
    unit = np.random.default_rng(0).uniform(0.02, 0.98, (1, _POINTS, formulation.cube_dimensions))
    sets = family.random_sets(formulation.problem, network.settings, _POINTS, seed=0)
    places = formulation.place(formulation.tensor(np.c_[eps, sets][None]), formulation.tensor(unit))
    nodes = formulation.velocities
    v = np.unique([nodes[int(share * len(nodes))] for share in _VELOCITIES if len(nodes)])
    where = Checks(
        eps=eps.tolist(),
        parameters=sets.T.tolist(),
        coordinates=_listed(places),
        v=v.tolist(),
        values={},
    )
    fields = _predicted(formulation, network, where)
    finite = {name: values for name, values in fields.items() if np.isfinite(values).all()}
    return {KEY: where.replace(values=finite).to_dict()}


def verify(
    state: Mapping[str, Any], formulation: Formulation, network: Network, folder: Path | None
) -> None:
    """Refuse a network that predicts something else than its checkpoint's state records."""
    if KEY in state and (cause := _mismatch(Checks(**state[KEY]), formulation, network)):
        raise StorageError(
            f"the run{f' in {str(folder)!r}' if folder else ''} no longer predicts what it did "
            f"when it was stored ({cause}). Either its run.json was edited, or the code of the "
            f"ansatz '{formulation.name}' has changed; restore the file from a copy, or use the "
            "versions that it names"
        )


def _mismatch(checks: Checks, formulation: Formulation, network: Network) -> str | None:
    fields = _predicted(formulation, network, checks)
    sizes = {name: np.abs(values).max() for name, values in checks.values.items()}
    for name, stored in checks.values.items():
        if len(fields.get(name, ())) != len(stored):
            return f"it has no {name}"
        change = np.abs(np.subtract(fields[name], stored)).max()
        if not change <= _OF_THE_FIELD * sizes[name] + _OF_ALL_FIELDS * max(sizes.values()):
            return f"{name} differs by {change:.2g} where it is up to {sizes[name]:.2g}"
    return None


def _predicted(formulation: Formulation, network: Network, at: Checks) -> dict[str, Any]:
    eps = formulation.tensor(np.transpose([at.eps, *at.parameters])[None])
    places = [formulation.tensor(row).view(1, -1, 1) for row in at.coordinates]
    with torch.no_grad():
        decoder = network.bind(network.layers(), eps)
        fields = formulation.fields(decoder, eps, places, np.array(at.v) if at.v else None)
    names = [name for name in (*formulation.problem.primary_fields, "f") if name in fields]
    return dict(zip(names, _listed([fields[name] for name in names]), strict=True))


def _listed(tensors: list[Tensor]) -> list[list[float]]:
    return [tensor.flatten().tolist() for tensor in tensors]
