"""Which parameters a gradient method combines, if the user does not say."""

from collections import Counter
from collections.abc import Collection, Mapping


def find_shared(
    peaks: Collection[Mapping[int, float]], layers: set[tuple[int, int]], joined: bool
) -> set[int]:
    """Those that two tasks reach. A bias goes with its layer's weight.

    `peaks` has, for each task, the size of its gradient for every parameter that its graph reaches.
    `layers` has pairs of a bias and a weight. If the tasks' outputs may be `joined` in one tensor,
    each graph reaches every head, and only the zeros tell them apart.
    """
    biases = Counter(weight for _, weight in layers)  # with several, each is a task's own
    layer = {bias: weight for bias, weight in layers if biases[weight] == 1}
    reached = [{layer.get(k, k) for k in row} for row in peaks]
    moved = [{layer.get(k, k) for k, peak in row.items() if peak} for row in peaks]
    shared = _in_two(reached)
    # A task that moves nothing but its own head has not got as far as the others' heads.
    if joined and any(m & shared and m != r for m, r in zip(moved, reached, strict=True)):
        shared = _in_two(moved)
    return shared | {bias for bias, weight in layer.items() if weight in shared}


def _in_two(groups: list[set[int]]) -> set[int]:
    return {k for k, count in Counter(k for group in groups for k in group).items() if count > 1}
