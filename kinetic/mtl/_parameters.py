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
    return [tensor for tensor in dict.fromkeys(given) if tensor.requires_grad and tensor.numel()]


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    """A dense real tensor with the same numbers; a complex entry becomes two."""
    if tensor.is_sparse:
        tensor = tensor.to_dense()
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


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


def accumulate(parameter: torch.Tensor, gradient: torch.Tensor) -> None:
    """Add to `.grad` as Tensor.backward does: in the parameter's layout, sharing no memory."""
    if parameter.is_complex() and not gradient.is_complex():
        gradient = torch.complex(gradient[..., 0], gradient[..., 1])
    if parameter.grad is None:
        parameter.grad = (
            gradient.clone() if gradient.is_sparse else torch.empty_like(parameter).copy_(gradient)
        )
    elif parameter.grad.is_sparse:
        parameter.grad = gradient.to(parameter.dtype) + parameter.grad
    else:
        parameter.grad.add_(gradient.to(parameter.device))
