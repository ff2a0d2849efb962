"""Steps of other shapes: combined at the features, or summed over micro-batches."""

import pytest
import torch
from mtl_cases import assert_near
from mtl_models import Model, both_kinds, by_hand, errors_of, every_method, fresh, grad_of, gradient
from torch.utils.checkpoint import checkpoint

from kinetic import mtl
from kinetic.errors import InputError


def at_features(model, losses_of, method):
    """With the graph cut by hand."""
    features = model.trunk(model.inputs)
    cut = features.detach().requires_grad_()
    losses = losses_of(cut)
    rows = [torch.autograd.grad(loss, cut, retain_graph=True)[0].flatten() for loss in losses]
    update = method(torch.stack(rows), losses)
    weights = fresh(method.name).weights(losses) if isinstance(method, mtl.LossMethod) else [1] * 3
    above = sum(weight * loss for weight, loss in zip(weights, losses, strict=True))
    return gradient(features.flatten() @ update + above, model)


@every_method
@pytest.mark.parametrize("case", ["plain", "stacked", "tied", "reentrant"])
def test_features_are_where_the_gradients_are_combined(name, case):
    model, passes = Model(), []

    def losses_of(features):
        losses = errors_of(model, features)
        if case == "tied":  # a path to the trunk that avoids the features
            losses[0] = losses[0] + model.trunk[0].weight.square().sum()
        return losses

    expected = at_features(model, losses_of, fresh(name))
    hidden = model.trunk[0](model.inputs)
    hidden.register_hook(passes.append)
    features = hidden.tanh()
    if case == "reentrant":
        features = checkpoint(model.trunk, model.inputs.requires_grad_(), use_reentrant=True)
    losses = torch.stack(losses_of(features)) if case == "stacked" else losses_of(features)
    mtl.backward(losses, model.parameters(), fresh(name), features=[features])
    assert_near(grad_of(model), expected)
    assert case in ("tied", "reentrant") or len(passes) == 1


def test_a_feature_that_feeds_another_is_counted_once():
    model = Model()
    early = model.trunk[0](model.inputs)
    late = early.tanh()
    losses = [*errors_of(model, late)[:2], errors_of(model, early)[2]]
    expected = gradient(sum(losses), model)

    class Sum(mtl.GradientMethod):
        def __call__(self, jacobian, losses=None):
            return jacobian.sum(dim=0)

    mtl.backward(losses, model.parameters(), Sum(), features=[early, late])
    assert_near(grad_of(model), expected)


@every_method
@pytest.mark.parametrize("scaled", [False, True])
def test_micro_batches_give_the_step_of_the_whole_batch(name, scaled):
    model, scaler = Model(), torch.amp.GradScaler("cpu", init_scale=8.0, enabled=scaled)
    parts = [slice(0, 5), slice(5, 16)]

    def losses_of(rows):
        losses = errors_of(model, model.trunk(model.inputs[rows]), rows)
        return losses if rows.start else [losses[0], None, losses[2]]

    first, second = map(losses_of, parts)
    whole = [b if a is None else a + b for a, b in zip(first, second, strict=True)]
    expected = by_hand(model, whole, fresh(name))
    with mtl.accumulate(model.parameters(), fresh(name), scaler=scaler) as step:
        for rows in parts:
            step.add(losses_of(rows))
            assert model.trunk[0].weight.grad is None
    assert_near(grad_of(model), expected * scaler.get_scale())


@every_method
def test_micro_batches_of_one_task_each_still_share_the_trunk(name):
    model = Model()
    expected = by_hand(model, model.losses(), fresh(name))
    with mtl.accumulate(model.parameters(), fresh(name)) as step:
        for task, key in enumerate("abc"):
            step.add({key: model.losses()[task]})
    assert_near(grad_of(model), expected)


@both_kinds
def test_an_error_in_the_block_leaves_the_gradients_alone(name):
    model = Model()
    with pytest.raises(KeyError), mtl.accumulate(model.parameters(), fresh(name)) as step:
        step.add(model.losses())
        raise KeyError
    assert not grad_of(model).any()


def test_mistakes_are_explained():
    model, method = Model(), mtl.HRGrad()
    other = model.trunk(model.inputs)
    for options, message in [
        ({"features": [other]}, "no loss depends on the features"),
        ({"features": [other.detach()]}, "with their graph"),
        ({"features": [other], "shared": []}, "Pass one of them"),
        ({"scaler": 1024.0}, "GradScaler"),
        ({"group": "world"}, "process group"),
    ]:
        with pytest.raises(InputError, match=message):
            mtl.backward(model.losses(), model.parameters(), method, **options)
    with mtl.accumulate(model.parameters(), method) as step:
        step.add(model.losses())
        with pytest.raises(InputError, match="differs between micro-batches"):
            step.add(model.losses()[:2])
    with pytest.raises(InputError, match="step is over"):
        step.add(model.losses())
