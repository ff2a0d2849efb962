"""From an (m, D) Jacobian to its geometry, and from m weights back to a D-vector."""

import numpy as np
import torch

from kinetic.mtl._checks import reject_update
from kinetic.mtl._kernels import gram_matrix, weighted_sum
from kinetic.mtl.geometry import FLOAT32_RESOLUTION, FLOAT64_RESOLUTION, Geometry

_COMPILED_DTYPES = (torch.float32, torch.float64)
# Squared norms outside this range may have lost digits to underflow, or overflowed.
_SAFE_SQUARES = (1e-280, 1e280)
_WIDENED_AT_ONCE = 2**22  # columns, which bounds the memory of the copies in float64


def measure(jacobian: torch.Tensor) -> Geometry:
    """The geometry of the rows, with at most one small transfer to the host."""
    if jacobian.is_cpu:
        wide = jacobian if jacobian.dtype in _COMPILED_DTYPES else jacobian.float()
        gram = gram_matrix(wide.contiguous().numpy())
        if jacobian.dtype != torch.float64 or _in_range(gram.diagonal(), jacobian):
            angle = _rounding(jacobian)
            return Geometry(gram, max(FLOAT64_RESOLUTION, angle**2), rounding=2 * angle)
    return measure_on_device(jacobian)


def combine(weights: np.ndarray, jacobian: torch.Tensor) -> torch.Tensor:
    """weights @ jacobian, checked to be finite."""
    if jacobian.is_cpu and jacobian.dtype in _COMPILED_DTYPES:
        rows = jacobian.contiguous().numpy()
        out = np.empty(rows.shape[1], rows.dtype)
        if not weighted_sum(weights, rows, out):
            reject_update(jacobian)
        return torch.from_numpy(out)
    return check_update(combine_on_device(weights, jacobian), jacobian)


def combine_units(
    coefficients: np.ndarray, geometry: Geometry, jacobian: torch.Tensor
) -> torch.Tensor:
    """The combination of the unit gradients of a measured Jacobian, with no further transfer."""
    weights = geometry.per_task(coefficients / geometry.norms)
    # No entry exceeds the sum of the coefficients, so a device's update seldom needs a check.
    if jacobian.is_cpu or np.abs(coefficients).sum() > torch.finfo(jacobian.dtype).max / 2:
        return combine(weights, jacobian)
    return combine_on_device(weights, jacobian)


def measure_on_device(jacobian: torch.Tensor) -> Geometry:
    """`measure` in torch operations. Rows are scaled first, so that their squares stay in range."""
    rows = widened(jacobian)
    peaks = torch.linalg.vector_norm(rows, torch.inf, dim=1, keepdim=True)
    peaks = peaks.clamp(min=torch.finfo(rows.dtype).tiny)
    rows = rows / peaks
    gram = gram_of(rows, rows)
    packed = torch.cat([gram, peaks.to(gram.dtype)], dim=1)
    host = packed.cpu().double().numpy()
    resolution = FLOAT64_RESOLUTION if rows.dtype == torch.float64 else FLOAT32_RESOLUTION
    return Geometry(host[:, :-1], max(resolution, _rounding(jacobian) ** 2), scales=host[:, -1])


def combine_on_device(weights: np.ndarray, jacobian: torch.Tensor) -> torch.Tensor:
    """weights @ jacobian in torch operations, unchecked."""
    rows = widened(jacobian)
    limits, sizes = torch.finfo(rows.dtype), np.abs(weights)
    if ((sizes > limits.max) | ((sizes > 0) & (sizes < limits.tiny))).any():
        # Norms of 1e-20 and 1e20 call for a weight of 1e40: apply it as two factors.
        roots = np.sqrt(sizes)
        rows, weights = rows * rows.new_tensor(roots)[:, None], np.sign(weights) * roots
    with _full_precision(rows):
        return rows.T.mv(rows.new_tensor(weights)).to(jacobian.dtype)  # mv does not use TF32


def gram_of(left: torch.Tensor, right: torch.Tensor, wide: bool = False) -> torch.Tensor:
    """left @ right.T. Where float32 products may be rounded to TF32 or less, it is in float64."""
    exact = left.is_cpu and torch.backends.mkldnn.matmul.fp32_precision in ("none", "ieee")  # type: ignore[attr-defined]
    if left.is_mps or (exact and not wide):
        with _full_precision(left):
            return left @ right.T
    blocks = zip(left.split(_WIDENED_AT_ONCE, 1), right.split(_WIDENED_AT_ONCE, 1), strict=True)
    return torch.stack([a.double() @ b.double().T for a, b in blocks]).sum(0)


def check_update(update: torch.Tensor, jacobian: torch.Tensor) -> torch.Tensor:
    """Return `update` if it is finite, and otherwise say why it is not."""
    if not update.abs().max().item() < np.inf:
        reject_update(jacobian)
    return update


def widened(tensor: torch.Tensor) -> torch.Tensor:
    """The tensor in at least float32."""
    return tensor if tensor.dtype in _COMPILED_DTYPES else tensor.float()


def _in_range(squares: np.ndarray, jacobian: torch.Tensor) -> bool:
    low, high = _SAFE_SQUARES
    return all(
        low < square < high or not jacobian[task].any()
        for task, square in enumerate(squares.tolist())
    )


def _rounding(jacobian: torch.Tensor) -> float:
    """The angle by which storing a gradient in its dtype can turn it."""
    return max(torch.finfo(jacobian.dtype).eps / 2, 1e-14)


def _full_precision(tensor: torch.Tensor) -> torch.autocast:
    """Keep a caller's autocast region from rounding a matrix product to 16 bits."""
    kind = tensor.device.type
    return torch.autocast(kind if torch.amp.is_autocast_available(kind) else "cpu", enabled=False)
