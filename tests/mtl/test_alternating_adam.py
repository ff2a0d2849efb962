"""Algorithm 1 as an optimiser."""

import copy
import io

import pytest
import torch
from mtl_cases import assert_near, gaussian

from kinetic import mtl
from kinetic.errors import InputError, NonFiniteError

CENTRES = gaussian(0, 3, 6) + 2
STIFFNESS = torch.tensor([1.0, 30.0, 0.1], dtype=torch.float64)


def task_loss(task, point):
    return STIFFNESS[task] * (point - CENTRES[task]).square().sum() / 2


def start(name="hrgrad", **options):
    point = torch.zeros(6, dtype=torch.float64, requires_grad=True)
    return point, mtl.AlternatingAdam([point], mtl.create(name, seed=0), 3, lr=0.1, **options)


def train(point, optimizer, updates):
    for _ in range(updates):
        optimizer.step_tasks(lambda task: task_loss(task, point))
    return point.detach().clone()


@pytest.mark.parametrize("name", ["hrgrad", "config", "cagrad"])
def test_follows_algorithm_1_line_by_line(name):
    method, point = mtl.create(name), torch.zeros(6, dtype=torch.float64)
    momenta, visits, losses = torch.zeros_like(CENTRES), torch.zeros_like(STIFFNESS), [0.0] * 3
    first = second = 0
    for t in range(1, 41):
        for i in range(3) if t == 1 else [(t - 1) % 3]:
            visits[i] += 1
            momenta[i] = 0.9 * momenta[i] + 0.1 * STIFFNESS[i] * (point - CENTRES[i])
            losses[i] = float(task_loss(i, point))
        combined = method(momenta / (1 - 0.9**visits)[:, None], losses)
        gradient = (combined * (1 - 0.9**t) - 0.9 * first) / 0.1
        first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
        point = point - 0.1 * combined / ((second / (1 - 0.999**t)).sqrt() + 1e-8)
    assert_near(train(*start(name), 40), point)


def test_every_momentum_is_filled_before_the_first_update():
    point, optimizer = start()
    seen = []
    for _ in range(7):
        seen.append((optimizer.task, bool(point.any())))
        optimizer.zero_grad()
        task_loss(optimizer.task, point).backward()
        optimizer.step()
    assert [task for task, _ in seen] == [0, 1, 2, 1, 2, 0, 1]
    assert [moved for _, moved in seen] == [False] * 3 + [True] * 4


def test_one_task_is_adamw_with_groups_a_scheduler_and_a_closure():
    def run(make):
        parts = [torch.ones(shape, dtype=torch.float64, requires_grad=True) for shape in ((), 5)]
        groups = [{"params": parts[:1], "betas": (0.5, 0.9), "lr": 0.2}, {"params": parts[1:]}]
        optimizer = make(groups, lr=0.05, weight_decay=0.1)
        scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.9)

        def closure():
            optimizer.zero_grad()
            loss = task_loss(0, torch.hstack(parts))
            loss.backward()
            return loss

        for _ in range(20):
            optimizer.step(closure)
            scheduler.step()
        return torch.hstack(parts).detach()

    ours = run(lambda groups, **options: mtl.AlternatingAdam(groups, mtl.HRGrad(), 1, **options))
    assert_near(ours, run(torch.optim.AdamW))


@pytest.mark.parametrize("name", mtl.names())
def test_takes_every_method_and_resumes_bit_for_bit(name):
    point, optimizer = start(name)
    train(point, optimizer, 7)
    file = io.BytesIO()
    torch.save(optimizer.state_dict(), file)
    resumed_point, resumed = start(name)
    resumed_point.data.copy_(point.data)
    resumed.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    copied = copy.deepcopy((point, optimizer))
    expected = train(point, optimizer, 10)
    assert torch.equal(train(resumed_point, resumed, 10), expected)
    assert torch.equal(train(*copied, 10), expected)
    assert all(task_loss(task, expected) < task_loss(task, 0 * expected) for task in range(3))


def test_heads_move_and_unused_parameters_do_not():
    trunk, unused, *heads = (torch.zeros(2, requires_grad=True) for _ in range(4))
    optimizer = mtl.AlternatingAdam([trunk, unused, *heads], mtl.HRGrad(), 2, lr=0.05)
    for _ in range(300):
        optimizer.step_tasks(lambda task: (trunk + heads[task] - (3 * task - 1)).square().sum())
    assert_near(torch.cat([trunk + head for head in heads]).detach(), [-1, -1, 2, 2], 0.05)
    assert not unused.any()
    assert unused not in optimizer.state


def test_a_non_finite_gradient_names_its_task_and_changes_nothing():
    point, optimizer = start()
    train(point, optimizer, 2)
    with pytest.raises(NonFiniteError, match="gradient of task 2"):
        optimizer.step_tasks(lambda task: (0 * point).sqrt().sum())
    assert torch.equal(train(point, optimizer, 3), train(*start(), 5))


def test_mistakes_are_explained():
    point, optimizer = start()
    with pytest.raises(InputError, match="no gradient"):
        optimizer.step()
    with pytest.raises(InputError, match="betas"):
        start(betas=(0.9, 1.0))
    with pytest.raises(InputError, match="with 3 tasks"):
        optimizer.load_state_dict(torch.optim.Adam([point]).state_dict())
