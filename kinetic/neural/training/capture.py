"""Parts of a step as CUDA graphs, each of which the host starts with one launch."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from kinetic.errors import KineticWarning
from kinetic.neural.parts.dual import Dual, Plain
from kinetic.neural.parts.formulation import Formulation, Points
from kinetic.neural.parts.network import Network
from kinetic.neural.training.objective import AutogradBatch, Batch
from kinetic.neural.training.preconditioners import Soap
from kinetic.neural.training.processes import Team
from kinetic.neural.training.sampling import Draw

Result = TypeVar("Result")
Input = TypeVar("Input", Tensor, Points)

_WARM_UP = 3  # calls in which libraries may still allocate, as torch's manual advises


def aside(call: Callable[[], Result], device: torch.device) -> Result:
    """On a stream of its own, where a warm-up has to be."""
    main, side = torch.cuda.current_stream(device), torch.cuda.Stream(device)
    side.wait_stream(main)
    with torch.cuda.stream(side):
        result = call()
    main.wait_stream(side)
    return result


def record(call: Callable[[], Result], device: torch.device) -> tuple[Callable[[], None], Result]:
    """The call does not run. Each replay runs it, and fills the same result."""
    graph = torch.cuda.CUDAGraph()
    # Another thread, such as NCCL's watchdog, may go on using the device.
    with torch.cuda.device(device), torch.cuda.graph(graph, capture_error_mode="thread_local"):
        result = call()
    return graph.replay, result


class _Graph(NamedTuple):
    inputs: list[Tensor]
    replay: Callable[[], None]
    result: Any


class Captured(Generic[Result]):
    """A function that never asks the host, and whose Python numbers are the same at every call.

    It gets a graph for each shape of its argument. The next call overwrites the result.
    """

    def __init__(self, function: Callable[[Any], Result]) -> None:
        self._function = function
        self._calls: dict[Any, int] = {}
        self._graphs: dict[Any, _Graph | None] = {}

    def __call__(self, argument: Input) -> Result:
        tensors = _tensors(argument)
        shapes, device = tuple(tensor.shape for tensor in tensors), tensors[0].device
        self._calls[shapes] = self._calls.get(shapes, 0) + 1
        if self._calls[shapes] <= _WARM_UP:
            return aside(lambda: self._function(argument), device)
        if shapes not in self._graphs:
            self._graphs[shapes] = self._capture(_copy(argument), device)
        if (graph := self._graphs[shapes]) is None:
            return self._function(argument)
        torch._foreach_copy_(graph.inputs, tensors)
        graph.replay()
        return graph.result

    def _capture(self, argument: Input, device: torch.device) -> _Graph | None:
        try:
            return _Graph(_tensors(argument), *record(lambda: self._function(argument), device))
        except torch.OutOfMemoryError:
            raise
        except RuntimeError as error:
            message = f"a part of the step runs without a CUDA graph, and so slower ({error})"
            warnings.warn(message, KineticWarning, stacklevel=2)
            return None


def _tensors(argument: Tensor | Points) -> list[Tensor]:
    if isinstance(argument, Tensor):
        return [argument]
    found: list[Tensor] = []
    argument.map(lambda v: found.extend((v.value, v.slope) if isinstance(v, Dual) else [v]))
    return found


def _copy(value: Any) -> Any:
    if type(value) is Dual:
        return Dual(value.value.clone(), value.slope.clone())
    if isinstance(value, Plain):
        return Plain(value.value.clone())
    return value.map(_copy) if isinstance(value, Points) else value.clone()


class CapturedSoap(Soap):
    def __init__(
        self, shapes: Sequence[tuple[int, int]], like: Tensor, decays: Sequence[float]
    ) -> None:
        super().__init__(shapes, like, decays)
        self._rotate, self._rotate_back = Captured(super().rotate), Captured(super().rotate_back)
        self._add = Captured(super()._accumulate)

    def rotate(self, vectors: Tensor) -> Tensor:
        return self._rotate(vectors)

    def rotate_back(self, vector: Tensor) -> Tensor:
        return self._rotate_back(vector)

    def _accumulate(self, gradient: Tensor) -> None:
        self._add(gradient)


class _Outcome(NamedTuple):
    """Of one process's strata."""

    losses: Tensor
    squares: Sequence[Tensor]
    pointwise: Tensor
    gradients: dict[int | None, Tensor]  # of each term, or of their sum


def captured_batches(
    formulation: Formulation, network: Network, team: Team
) -> Callable[[Draw, slice], Batch]:
    """The residuals and their backward passes are one graph. Sums over processes stay outside."""
    terms = [None] if network.settings.tasks == "strata" else range(len(formulation.terms))

    def work_out(points: Draw) -> _Outcome:
        mine = slice(len(points.eps))
        alone = AutogradBatch(formulation, network, Team(), points, mine)
        gradients: dict[int | None, Tensor] = {term: alone._gradients(term) for term in terms}
        squares = [squares.detach() for squares in alone.squares()]
        return _Outcome(alone.extras["loss"][mine], squares, alone.pointwise(), gradients)

    graph = Captured(work_out)
    return lambda points, mine: _CapturedBatch(
        graph(points), formulation, network, team, points, mine
    )


class _CapturedBatch(Batch):
    def __init__(self, outcome: _Outcome, *batch: Any) -> None:
        super().__init__(*batch)
        self._outcome = outcome
        self.extras["loss"] = self._gather(outcome.losses)

    def squares(self) -> Sequence[Tensor]:
        return self._outcome.squares

    def pointwise(self) -> Tensor:
        return self._outcome.pointwise

    def _gradients(self, term: int | None) -> Tensor:
        return self._outcome.gradients[term]
