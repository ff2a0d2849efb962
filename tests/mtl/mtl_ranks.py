"""One of two processes: `python mtl_ranks.py RANK FILE`. Each has half of the model's batch."""

import datetime
import sys

import pytest
import torch.distributed as dist
from mtl_cases import assert_near
from mtl_models import Model, by_hand, errors_of, fresh, grad_of
from torch.nn.parallel import DistributedDataParallel

from kinetic import mtl
from kinetic.errors import InputError, NonFiniteError

RANK = int(sys.argv[1])
HALVES = slice(0, 8), slice(8, 16)


class Half(Model):
    def forward(self, rank=RANK):
        self.features = self.trunk(self.inputs[HALVES[rank]])
        return errors_of(self, self.features, HALVES[rank])


def wrapped(name, **options):
    """The second rank's own seed must not matter."""
    model, plain = Half(), Model()
    parallel, method = DistributedDataParallel(model, **options), mtl.create(name, seed=RANK)
    reference = fresh(name)
    for _ in range(3):
        model.zero_grad()
        mtl.backward(parallel(), parallel.parameters(), method)
        assert_near(grad_of(model), by_hand(plain, plain.losses(), reference))


def with_a_task_missing_on_one_rank(name):
    model = Half()
    first, second = model(0), model(1)
    means = [(a + b) / 2 for a, b in zip(first, second, strict=True)]
    means[1] = first[1] / 2 + first[1].detach() / 2  # half the gradient, and the whole value
    expected, mine = by_hand(model, means, fresh(name)), model()
    mine[1] = None if RANK else mine[1]
    mtl.backward(mine, model.parameters(), fresh(name), group=dist.group.WORLD)
    assert_near(grad_of(model), expected)


def at_features(name):
    model, plain = Half(), Model()
    features = plain.trunk(plain.inputs)
    mtl.backward(errors_of(plain, features), plain.parameters(), fresh(name), features=features)
    parallel = DistributedDataParallel(model)
    mtl.backward(parallel(), model.parameters(), fresh(name), features=model.features)
    assert_near(grad_of(model), grad_of(plain))


def accumulated(name):
    model, plain = Half(), Model()
    parallel = DistributedDataParallel(model)
    with mtl.accumulate(parallel.parameters(), fresh(name)) as step:
        for _ in range(2):
            step.add([loss / 2 for loss in parallel()])
    assert_near(grad_of(model), by_hand(plain, plain.losses(), fresh(name)))


def with_a_nan_on_one_rank(name):
    model = Half()
    losses = model()
    if RANK:
        losses[2] = losses[2] + (0 * model.heads[2].bias.sum()).sqrt()
    with pytest.raises(NonFiniteError, match="gradient of task 2 is"):
        mtl.backward(losses, model.parameters(), fresh(name), group=dist.group.WORLD)


def partly_wrapped():
    model = Half()
    model.trunk = DistributedDataParallel(model.trunk)
    with pytest.raises(InputError, match="Pass group="):
        mtl.backward(model(), model.parameters(), mtl.HRGrad())


patience = datetime.timedelta(seconds=120)
dist.init_process_group("gloo", f"file://{sys.argv[2]}", patience, world_size=2, rank=RANK)
for name in mtl.names():
    for case in wrapped, with_a_task_missing_on_one_rank, accumulated, with_a_nan_on_one_rank:
        case(name)
    if name != "graddrop":  # it draws for each process's own samples
        at_features(name)
for option in "find_unused_parameters", "static_graph", "gradient_as_bucket_view":
    for name in "hrgrad", "ls":
        wrapped(name, **{option: True})
partly_wrapped()
dist.destroy_process_group()
