"""Methods keep track of which task is which, and favour those that they are asked to."""

import json

import numpy as np
import pytest
import torch
from mtl_cases import assert_near, conflicting, cosines, gaussian
from mtl_models import Model, by_hand, every_method, fresh, grad_of

from kinetic import mtl
from kinetic.mtl.base import PreferenceMethod

FAVOURING = [name for name in mtl.names() if isinstance(fresh(name), PreferenceMethod)]


@pytest.mark.parametrize("name", ["famo", "dwa", "uw"])
@pytest.mark.parametrize("absent", [0.0, None])
@pytest.mark.parametrize("gap", [range(1), range(30, 31), range(20, 65)])
def test_a_task_without_labels_gets_its_weight_back(name, absent, gap):
    broken, whole = fresh(name), fresh(name)
    for step in range(300):
        losses = [0.995**step] * 3
        expected = whole.weights(losses)
        found = broken.weights([losses[0], absent if step in gap else losses[1], losses[2]])
        assert found.max() < 3 * expected.max()
    np.testing.assert_allclose(found, expected, rtol=0.1)


@every_method
def test_a_dict_may_change_its_order_and_lack_keys_also_after_a_restart(name):
    model, method, reference = Model(), fresh(name), fresh(name)
    for step, keys in enumerate(["abc", "cab", "ca", "bca", "cb", "abc"]):
        model.zero_grad()
        losses = [loss * (1 + step * task) for task, loss in enumerate(model.losses())]
        named = {key: losses["abc".index(key)] for key in keys}
        expected = by_hand(model, [named.get(key) for key in "abc"], reference)
        mtl.backward(named, model.parameters(), method)
        assert_near(grad_of(model), expected)
        saved, method = json.dumps(method.state_dict()), fresh(name)
        method.load_state_dict(json.loads(saved))


@every_method
def test_a_task_may_first_appear_in_a_later_batch(name):
    model, method = Model(), fresh(name)
    for keys in "ab", "abc":
        model.zero_grad()
        mtl.backward(dict(zip(keys, model.losses(), strict=False)), model.parameters(), method)
    assert method.task_names == tuple("abc")
    assert grad_of(model.heads[2]).all()


def test_a_dwa_state_without_counts_goes_on_alike():
    method, restored = mtl.DWA(period=3), mtl.DWA(period=3)
    losses = np.random.default_rng(0).uniform(1, 2, (12, 3))
    for row in losses[:4]:
        method.weights(row)
    restored.load_state_dict({k: v for k, v in method.state_dict().items() if k != "counts"})
    for row in losses[4:]:
        assert_near(restored.weights(row), method.weights(row))


def test_gradnorm_against_autograd_on_its_own_objective():
    method, jacobian = mtl.GradNorm(alpha=1.2, lr=0.02), conflicting(0, 3)
    weights = torch.ones(3, dtype=torch.float64, requires_grad=True)
    optimizer, history = torch.optim.Adam([weights], lr=0.02), 1 + gaussian(0, 20, 3).abs()
    for losses in history:
        assert_near(method(jacobian, losses), weights.detach() @ jacobian, 1e-7)
        lengths, ratios = weights * jacobian.norm(dim=1), losses / history[0]
        targets = lengths.mean().detach() * (ratios / ratios.mean()) ** 1.2
        optimizer.zero_grad()
        (lengths - targets).abs().sum().backward()
        optimizer.step()
        weights.data /= weights.data.mean()


@pytest.mark.parametrize("name", FAVOURING)
def test_a_preference_turns_the_update_toward_its_task(name):
    for seed in range(5):
        jacobian = gaussian(seed, 3, 12)
        plain, equal, first = (
            cosines(jacobian, mtl.create(name, seed=0, preference=preference)(jacobian))
            for preference in (None, [2, 2, 2], [2, 1, 1])
        )
        assert_near(equal, plain, 1e-6)
        assert first[0] > plain[0]


def test_hrgrad_makes_cosines_in_proportion_and_still_opposes_no_task():
    agreeing = gaussian(0, 3, 12).abs()
    found = cosines(agreeing, mtl.HRGrad(preference=[2, 1, 1])(agreeing))
    assert_near(found / found[1], [2, 1, 1])
    for seed in range(30):
        jacobian = conflicting(seed, 4)
        assert cosines(jacobian, mtl.HRGrad(preference=[20, 1, 1, 3])(jacobian)).min() >= 0
