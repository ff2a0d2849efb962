"""mtl.backward on small models."""

import pytest
import torch
from mtl_cases import LOSS, assert_near, conflicting, update_of
from mtl_models import Model, both_kinds, grad_of, gradient
from torch import nn
from torch.utils.checkpoint import checkpoint

from kinetic import mtl
from kinetic.errors import InputError, NonFiniteError


@pytest.mark.parametrize("name", mtl.names())
@pytest.mark.parametrize("form", ["list", "stacked", "joined", "apart"])
def test_the_trunk_gets_the_update_and_each_head_its_own_gradient(name, form):
    model = Model()
    losses = model.losses()
    jacobian = torch.stack([gradient(loss, model.trunk) for loss in losses])
    mtl.backward(model.losses(form), model.parameters(), mtl.create(name, seed=0))
    assert_near(grad_of(model.trunk), mtl.create(name, seed=0)(jacobian, losses))
    weights = mtl.create(name, seed=0).weights(losses) if name in LOSS else [1, 1, 1]
    for head, loss, weight in zip(model.heads, losses, weights, strict=True):
        assert_near(grad_of(head), weight * gradient(loss, head))


@both_kinds
def test_checkpoints_derivatives_in_the_loss_and_a_dict_of_losses(name):
    model = Model()
    inputs = model.inputs.requires_grad_()
    values = checkpoint(model.trunk, inputs, use_reentrant=False)
    (slopes,) = torch.autograd.grad(values.sum(), inputs, create_graph=True)
    losses = {"equation": (slopes - 1).square().mean(), "data": values.square().mean()}
    jacobian = torch.stack([gradient(loss, model.trunk) for loss in losses.values()])
    mtl.backward(losses, model.parameters(), mtl.create(name))
    assert_near(grad_of(model.trunk), mtl.create(name)(jacobian))
    assert inputs.grad is None


def test_shared_can_be_given():
    model = Model()
    losses = model.losses()
    jacobian = torch.stack([gradient(loss, model) for loss in losses])
    total = gradient(sum(losses), model)
    mtl.backward(losses, model.parameters(), mtl.HRGrad(), shared=model.parameters())
    assert_near(grad_of(model), mtl.HRGrad()(jacobian))
    model.zero_grad()
    mtl.backward(model.losses(), model.parameters(), mtl.HRGrad(), shared=[])
    assert_near(grad_of(model), total)


@pytest.mark.parametrize("name", mtl.names())
def test_one_task_a_zero_gradient_and_a_constant_loss(name):
    rows = conflicting(0, 3, size=5) * torch.tensor([[1], [0], [1]])
    for jacobian, constant in (rows[:1], False), (rows[:2], False), (rows, False), (rows, True):
        point = torch.zeros(5, dtype=torch.float64, requires_grad=True)
        losses = [1 + row @ point for row in jacobian]
        if constant:
            losses[1] = torch.tensor(1.0)
        mtl.backward(losses, point, mtl.create(name, seed=0))
        assert_near(point.grad, update_of(name, jacobian))


@both_kinds
def test_unused_frozen_and_repeated_parameters(name):
    model, reference, unused = Model(), Model(), nn.Parameter(torch.ones(2))
    model.trunk[0].bias.requires_grad_(False)
    mtl.backward(
        model.losses(), [*model.parameters(), unused, *model.parameters()], mtl.create(name)
    )
    mtl.backward(reference.losses(), [reference.trunk[0].weight], mtl.create(name))
    assert unused.grad is None
    assert model.trunk[0].bias.grad is None
    assert reference.heads[0].weight.grad is None
    assert_near(model.trunk[0].weight.grad, reference.trunk[0].weight.grad)


@both_kinds
def test_gradients_accumulate_and_share_no_memory(name):
    first, second = (torch.zeros(3, requires_grad=True) for _ in range(2))
    for calls in 1, 2, 3:
        total = (first + second).sum()
        mtl.backward([total, 2 * total], [first, second], mtl.create(name))
        assert_near(torch.cat([first.grad, second.grad]), [3 * calls] * 6, 1e-6)


@pytest.mark.parametrize("name", ["hrgrad", "famo", "pcgrad"])
@pytest.mark.parametrize(("dtype", "tol"), [(torch.float32, 1e-5), (torch.bfloat16, 5e-2)])
def test_lower_precision(name, dtype, tol):
    model, reference = Model(dtype), Model()
    for each in model, reference:
        mtl.backward(each.losses(), each.parameters(), mtl.create(name, seed=0))
    assert grad_of(model).dtype == dtype
    assert_near(grad_of(model), grad_of(reference), tol)


@both_kinds
def test_mixed_dtypes_complex_and_sparse_parameters(name):
    table = nn.Embedding(4, 2, sparse=True)
    phase = torch.tensor([1 + 2j, 3j], requires_grad=True)
    scale = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    parameters = [table.weight, phase, scale]
    loss = (table(torch.tensor([1, 1, 3])) * phase).abs().sum() * scale
    expected = torch.autograd.grad(3 * loss, parameters, retain_graph=True)
    mtl.backward([loss, 2 * loss], parameters, mtl.create(name))
    for parameter, wanted in zip(parameters, expected, strict=True):
        torch.testing.assert_close(parameter.grad.to_dense(), wanted.to_dense(), rtol=1e-5, atol=0)


@both_kinds
@pytest.mark.parametrize("form", ["list", "stacked", "joined", "apart"])
def test_the_whole_graph_is_freed_unless_retained(name, form):
    model = Model()
    losses = model.losses(form)
    mtl.backward(losses, model.parameters(), mtl.create(name), retain_graph=True)
    mtl.backward(losses, model.parameters(), mtl.create(name))
    for loss, head in zip(losses, model.heads, strict=True):
        with pytest.raises(RuntimeError, match="second time"):
            torch.autograd.grad(loss, head.bias, retain_graph=True)


@pytest.mark.parametrize("name", mtl.names())
def test_number_of_backward_passes(name):
    model, passes = Model(), []
    features = model.trunk(model.inputs)
    features.register_hook(passes.append)
    losses = [head(features).square().mean() for head in model.heads]
    mtl.backward(losses, model.parameters(), mtl.create(name))
    assert len(passes) == (1 if name in LOSS else 3)


@pytest.mark.parametrize("name", mtl.names())
@pytest.mark.parametrize("form", [list, torch.stack])
@pytest.mark.parametrize("where", ["trunk", "head"])
def test_a_finite_loss_with_a_broken_gradient_names_its_task(name, form, where):
    model = Model()
    losses = model.losses()
    weight = model.trunk[0].weight if where == "trunk" else model.heads[1].weight
    losses[1] = losses[1] + (0 * weight.sum()).sqrt()
    with pytest.raises(NonFiniteError, match="gradient of task 1 is"):
        mtl.backward(form(losses), model.parameters(), mtl.create(name))
    assert all(parameter.grad is None for parameter in model.parameters())


def test_a_gradient_broken_in_the_shared_part_names_every_task():
    point = torch.zeros(2, requires_grad=True)
    root = point.sqrt().sum()
    with pytest.raises(NonFiniteError, match="shared by task 0, task 1"):
        mtl.backward([root + 1, root + 2], point, mtl.LS())


@pytest.mark.parametrize("name", mtl.names())
def test_training_lowers_every_loss(name):
    model, method = Model(torch.float32), mtl.create(name, seed=0)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.03)
    start = model.losses("stacked").detach()
    for _ in range(50):
        optimizer.zero_grad()
        mtl.backward(model.losses(), model.parameters(), method)
        optimizer.step()
    assert (model.losses("stacked") < 0.9 * start).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: mtl.backward(m.losses(), m.parameters(), "hrgrad"), "mtl.create"),
        (lambda m: mtl.backward(m.losses(), m, mtl.LS()), r"model.parameters\(\)"),
        (lambda m: mtl.backward(m.losses(), iter([]), mtl.LS()), "no parameter"),
        (lambda m: mtl.backward(m.losses(), Model().parameters(), mtl.LS()), "no loss depends"),
        (lambda m: mtl.backward([1.0, 2.0], m.parameters(), mtl.LS()), "must be a tensor"),
        (lambda m: mtl.backward([], m.parameters(), mtl.LS()), "one number a task"),
        (lambda m: mtl.backward(sum(m.losses()), m.parameters(), mtl.LS()), "one number a task"),
        (lambda m: mtl.backward([m.trunk(m.inputs)], m.parameters(), mtl.LS()), "one number"),
        (lambda m: mtl.backward(torch.ones(2), m.parameters(), mtl.LS()), "no loss has a graph"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(Model())
