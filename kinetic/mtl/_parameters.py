"""Between tensors shaped like parameters and the flat rows that methods work on."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

import torch

from kinetic.errors import InputError


def trainable(parameters: torch.Tensor | Iterable[torch.Tensor]) -> list[torch.Tensor]:
    """The parameters that are not frozen, each once."""
    if isinstance(parameters, torch.nn.Module) or not isinstance(parameters, Iterable):
        raise InputError("expected the parameters themselves. Pass model.parameters().")
    given = [parameters] if isinstance(parameters, torch.Tensor) else list(parameters)
    if not all(isinstance(parameter, torch.Tensor) for parameter in given):
        raise InputError("every parameter must be a tensor. Pass model.parameters().")
    if any(hasattr(one, "placements") or hasattr(one, "_fsdp_flattened") for one in given):
        raise InputError("sharded parameters are not supported. Use DistributedDataParallel.")
    return [tensor for tensor in dict.fromkeys(given) if tensor.requires_grad and tensor.numel()]


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    """A dense real tensor with the same numbers; a complex entry becomes two."""
    if tensor.layout != torch.strided:
        tensor = tensor.to_dense()
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def with_type_of(parameter: torch.Tensor, real: torch.Tensor) -> torch.Tensor:
    """The inverse of `as_real`, but for being dense."""
    value = torch.complex(real[..., 0], real[..., 1]) if parameter.is_complex() else real
    return value.to(parameter.device, parameter.dtype)


def zero_rows(tasks: int, parameters: Sequence[torch.Tensor]) -> torch.Tensor:
    """An (m, D) matrix for all the parameters, in the widest of their dtypes."""
    reals = [as_real(parameter.detach()) for parameter in parameters]
    dtype = reduce(torch.promote_types, {real.dtype for real in reals})
    return reals[0].new_zeros((tasks, sum(real.numel() for real in reals)), dtype=dtype)


def split_like(flat: torch.Tensor, parameters: Sequence[torch.Tensor]) -> Iterator[torch.Tensor]:
    """Views of the last axis of `flat`, shaped like `as_real` of each parameter."""
    shapes = [as_real(parameter.detach()).shape for parameter in parameters]
    pieces = flat.split([shape.numel() for shape in shapes], dim=-1)
    for piece, shape in zip(pieces, shapes, strict=True):
        yield piece.view(flat.shape[:-1] + shape)


def probe(tensor: torch.Tensor) -> torch.Tensor:
    """The largest size of an entry, as a scalar on the device: it shows zero, NaN and inf."""
    real = as_real(tensor.coalesce().values() if tensor.is_sparse else tensor)
    return real.abs().max() if real.numel() else real.sum()


def read(probes: Sequence[torch.Tensor]) -> list[float]:
    """The values of scalars, in one transfer to the host."""
    return (
        torch.stack([scalar.to(probes[0].device) for scalar in probes]).tolist() if probes else []
    )


def plus(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
    """The sum of gradients in any layouts. A dense one has to come first."""
    return first + second if first.layout == torch.strided else second + first


def overflowed(parameter: torch.Tensor) -> torch.Tensor:
    """A gradient that makes a scaler skip the step."""
    return torch.full(parameter.shape, torch.inf, dtype=parameter.dtype, device=parameter.device)


def add_to_grad(parameter: torch.Tensor, gradient: torch.Tensor) -> None:
    """As Tensor.backward does: in the parameter's layout, sharing no memory."""
    held = parameter.grad
    if parameter.layout != torch.strided:
        total = gradient.to_dense() if held is None else gradient.to_dense() + held.to_dense()
        blocks = parameter.layout in (torch.sparse_bsr, torch.sparse_bsc)
        parameter.grad = total.to_sparse(
            layout=parameter.layout,
            blocksize=parameter.values().shape[1:3] if blocks else None,
            dense_dim=parameter.dense_dim(),
        )
    elif held is None:
        parameter.grad = (
            gradient.clone() if gradient.is_sparse else torch.empty_like(parameter).copy_(gradient)
        )
    elif held.is_sparse:
        parameter.grad = gradient + held
    else:
        held.add_(gradient)
