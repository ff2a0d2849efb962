"""In the loops that people run, mtl.backward gives what one backward pass a task gives."""

import pytest
import torch
from mtl_cases import assert_near
from mtl_models import Model, both_kinds, by_hand, errors_of, every_method, fresh, grad_of, gradient
from torch import nn
from torch.utils.checkpoint import checkpoint

from kinetic import mtl
from kinetic.errors import NonFiniteError


def check(name, model, losses, plain=None, tol=1e-9, **options):
    """`plain` are the same losses as a list, from a graph without any device."""
    expected = by_hand(model, losses if plain is None else plain, fresh(name))
    mtl.backward(losses, model.parameters(), fresh(name), **options)
    assert_near(grad_of(model), expected, tol)


@every_method
@pytest.mark.parametrize("form", [list, torch.stack])
def test_a_trunk_under_a_reentrant_checkpoint(name, form):
    model = Model()
    features = checkpoint(model.trunk, model.inputs.requires_grad_(), use_reentrant=True)
    check(name, model, form(errors_of(model, features)), model.losses())


@both_kinds
def test_a_whole_model_under_a_reentrant_checkpoint_adds_to_earlier_gradients(name):
    model = Model()
    once = by_hand(model, model.losses(), fresh(name))
    for calls in 1, 2:
        losses = checkpoint(
            lambda x: tuple(errors_of(model, model.trunk(x))),
            model.inputs.requires_grad_(),
            use_reentrant=True,
        )
        mtl.backward(losses, model.parameters(), fresh(name))
        assert_near(grad_of(model), calls * once)


@every_method
@pytest.mark.parametrize("form", ["vector", "list", "sliced"])
@pytest.mark.parametrize("join", ["stack", "assign", "sum"])
def test_joined_outputs_with_one_task_masked(name, form, join):
    model, mask = Model(), torch.tensor([1, 0, 1])
    features = model.trunk(model.inputs)
    columns = [head(features)[:, 0] for head in model.heads]
    outputs = torch.stack(columns, dim=1) if join == "stack" else torch.zeros_like(model.targets)
    for task, column in enumerate(columns):
        if join == "assign":
            outputs[:, task] = column
        elif join == "sum":
            outputs = outputs + column[:, None] * torch.eye(3)[task]
    squares = (outputs - model.targets).square() * mask
    losses = {
        "vector": squares.mean(dim=0),
        "list": list(squares.mean(dim=0)),
        "sliced": [squares[:, task].mean() for task in range(3)],
    }[form]
    check(name, model, losses, [w * loss for w, loss in zip(mask, model.losses(), strict=True)])


@every_method
@pytest.mark.parametrize("absent", ["none", "constant", "masked"])
@pytest.mark.parametrize("present", [[1], [0, 2]])
def test_tasks_without_labels(name, absent, present):
    model = Model()
    losses = [
        loss if task in present else {"constant": torch.zeros(()), "masked": 0 * loss}.get(absent)
        for task, loss in enumerate(model.losses())
    ]
    method = fresh(name)
    if isinstance(method, mtl.GradientMethod) and len(present) == 1 and absent != "masked":
        expected = gradient(losses[1], model)  # no two graphs meet
    else:
        joined = [loss if loss is None else loss + 0 * model.trunk[0].bias[0] for loss in losses]
        expected = by_hand(model, joined, fresh(name))
    mtl.backward(losses, model.parameters(), method)
    assert_near(grad_of(model), expected)


@every_method
def test_a_batch_without_any_loss_changes_nothing(name):
    model = Model()
    mtl.backward([None] * 3, model.parameters(), fresh(name))
    assert all(parameter.grad is None for parameter in model.parameters())


@every_method
@pytest.mark.parametrize("form", [list, torch.stack])
def test_a_scaler_scales_the_update_and_nothing_else(name, form):
    model, scaler = Model(torch.float32), torch.amp.GradScaler("cpu")
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
    expected = by_hand(model, model.losses(), fresh(name))
    mtl.backward(form(model.losses()), model.parameters(), fresh(name), scaler=scaler)
    scaler.unscale_(optimizer)
    assert_near(grad_of(model), expected, 1e-5)


@every_method
@pytest.mark.parametrize("at_features", [False, True])
def test_an_overflow_skips_the_step_and_lowers_the_scale(name, at_features):
    model, method = Model(torch.float32), fresh(name)
    scaler = torch.amp.GradScaler("cpu", init_scale=2.0**30, backoff_factor=2.0**-22)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
    for overflows in True, False:
        optimizer.zero_grad()
        with torch.autocast("cpu", dtype=torch.float16):
            features = model.trunk(model.inputs)
            losses = errors_of(model, features)
        options = {"features": [features]} if at_features else {}
        mtl.backward(losses, model.parameters(), method, scaler=scaler, **options)
        scaler.step(optimizer)
        scaler.update()
        assert scaler.get_scale() == 256
        assert model.trunk[0].weight.equal(Model(torch.float32).trunk[0].weight) == overflows
        assert not overflows or method.state_dict() == fresh(name).state_dict()


def test_a_compiled_model_with_a_smaller_last_batch():
    model = Model()
    model.trunk.insert(1, nn.LayerNorm(8, dtype=torch.float64))  # it has buffers to donate
    torch.compiler.reset()
    compiled = torch.compile(model.trunk, backend="aot_eager")
    compiled(model.inputs).sum().backward()
    for rows in slice(16), slice(7), slice(5):
        for name in mtl.names():
            model.zero_grad()
            losses, plain = (
                errors_of(model, trunk(model.inputs[rows]), rows)
                for trunk in (compiled, model.trunk)
            )
            check(name, model, losses, plain)
    compiled(model.inputs).sum().backward()


@every_method
@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_a_sparse_parameter(name, layout):
    torch.manual_seed(0)
    pattern, inputs = torch.rand(3, 4) > 0.4, torch.randn(4, 5, dtype=torch.float64)
    dense = nn.Parameter(torch.randn(3, 4, dtype=torch.float64) * pattern)
    sparse = nn.Parameter(dense.detach().to_sparse(layout=layout))
    ours, plain = (
        [(product - shift).square().mean() for shift in (1, -2)]
        for product in (torch.sparse.mm(sparse, inputs), (dense * pattern) @ inputs)
    )
    rows = [torch.autograd.grad(loss, dense, retain_graph=True)[0].flatten() for loss in plain]
    mtl.backward(ours, [sparse], fresh(name))
    assert sparse.grad.layout == layout
    assert_near(sparse.grad.to_dense().flatten(), fresh(name)(torch.stack(rows), plain))


@every_method
@pytest.mark.parametrize(("weighted", "bias"), [(False, True), (True, True), (False, False)])
def test_a_pinn_shares_the_output_bias_that_only_the_boundary_reaches(name, weighted, bias):
    """The boundary at x = 0 also has a gradient of exactly zero for the first weight."""
    torch.manual_seed(0)
    net = nn.Sequential(nn.Linear(1, 8, bias), nn.Sigmoid(), nn.Linear(8, 1)).double()
    x = torch.linspace(0, 1, 9, dtype=torch.float64)[:, None].requires_grad_()
    (slope,) = torch.autograd.grad(net(x).sum(), x, create_graph=True)
    losses = [(slope - x).square().mean(), (net(x[:1]) - 1).square().mean()]
    weights = torch.tensor([1.0, 5.0 if weighted else 1.0])
    plain = [weight * loss for weight, loss in zip(weights, losses, strict=True)]
    expected = fresh(name)(torch.stack([gradient(loss, net) for loss in plain]), plain)
    mtl.backward(
        torch.stack(losses) * weights if weighted else losses, net.parameters(), fresh(name)
    )
    assert_near(grad_of(net), expected)


@every_method
def test_a_hook_on_the_stacked_losses(name):
    model, factors, method = Model(), torch.tensor([1.0, 3.0, 0.5]), fresh(name)
    losses, plain = model.losses("stacked"), model.losses()
    losses.register_hook(lambda gradient: gradient * factors)
    for loss, factor in zip(plain, factors, strict=True):
        loss.register_hook(factor.mul)
    expected = by_hand(model, plain, fresh(name))
    mtl.backward(losses, model.parameters(), method)
    assert_near(grad_of(model), expected)


@both_kinds
def test_a_hook_after_accumulation_sees_the_whole_update_once(name):
    model, seen = Model(), []
    model.trunk[0].weight.register_post_accumulate_grad_hook(lambda p: seen.append(p.grad.clone()))
    check(name, model, model.losses())
    assert len(seen) == 1
    assert seen[0].equal(model.trunk[0].weight.grad)


@every_method
@pytest.mark.parametrize("task", range(3))
@pytest.mark.parametrize("form", ["list", "stacked", "weighted", "dict"])
def test_a_nan_gradient_is_blamed_on_its_own_task(name, task, form):
    model, method = Model(), fresh(name)
    features = model.trunk(model.inputs)
    losses = errors_of(model, features)
    losses[task] = losses[task] + (0 * model.heads[task](features).sum()).sqrt()
    given = {
        "list": losses,
        "stacked": torch.stack(losses),
        "weighted": torch.stack(losses) * torch.tensor([1, 2, 3]),
        "dict": dict(zip("abc", losses, strict=True)),
    }[form]
    with pytest.raises(NonFiniteError, match=f"gradient of task {task} is"):
        mtl.backward(given, model.parameters(), method)
    assert all(parameter.grad is None for parameter in model.parameters())
    assert method.state_dict().items() >= fresh(name).state_dict().items()


@both_kinds
def test_a_weighted_stack_takes_each_task_through_its_own_head_alone(name):
    model, visits = Model(), []
    outputs = [head(model.trunk(model.inputs)) for head in model.heads]
    for output in outputs:
        output.register_hook(visits.append)
    losses = torch.stack([output.square().mean() for output in outputs]) * torch.tensor([1, 2, 3])
    mtl.backward(losses, model.parameters(), fresh(name))
    assert len(visits) == 3


@every_method
@pytest.mark.parametrize("zeroed", [[1], [0, 2]])
def test_heads_that_start_at_zero_still_share_a_trunk_with_branches(name, zeroed):
    model = Model()
    for task in zeroed:
        nn.init.zeros_(model.heads[task].weight)
    features = model.trunk(model.inputs)
    check(name, model, errors_of(model, features + features.sin()))
