"""What holds for every multi-task method: hard input, errors, state and seeds."""

import json

import numpy as np
import pytest
import torch
from mtl_cases import (
    GRAM,
    LOSS,
    assert_near,
    conflicting,
    cosines,
    gaussian,
    near_duplicates,
    update_of,
)

from kinetic import mtl
from kinetic.errors import InputError, NonFiniteError
from kinetic.mtl._jacobian import combine_on_device, measure_on_device
from kinetic.mtl.base import REGISTRY

every_method = pytest.mark.parametrize("name", mtl.names())
every_dtype = pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
SCALE_FREE = ("mgda", "nashmtl")


def test_the_names():
    expected = (
        "hrgrad ls uw dwa graddrop pcgrad cagrad imtlg rlw nashmtl famo mgda config aligngrad"
        " gradnorm upgrad alignedmtl"
    )
    assert sorted(mtl.names()) == sorted(expected.split())
    assert isinstance(mtl.create("Nash-MTL"), mtl.NashMTL)


@every_method
@every_dtype
@pytest.mark.parametrize("noise", [0, 1e-12, 1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("tasks", [1, 2, 7, 64])
def test_equal_and_nearly_equal_gradients_are_followed(name, dtype, noise, tasks):
    gradient = gaussian(0, 1, 300)
    update = update_of(name, (gradient + noise * gaussian(1, tasks, 300)).to(dtype))
    assert update.dtype == dtype
    assert cosines(gradient, update) > 0.999
    size = 1 if name in SCALE_FREE else gradient.norm()
    assert 0.49 * size < update.double().norm() < 1.51 * tasks * size


@every_method
@every_dtype
def test_opposite_gradients_cancel_up_to_rounding_or_stay_bounded(name, dtype):
    gradient = gaussian(0, 1, 50, dtype)
    update = update_of(name, torch.cat([gradient, -3 * gradient])).double()
    assert update.norm() <= 3 * gradient.double().norm()
    if name in GRAM and name not in ("cagrad", "gradnorm", "alignedmtl"):  # those follow the mean
        assert update.norm() < max(1e-6, 3 * torch.finfo(dtype).eps) * gradient.double().norm()


@pytest.mark.parametrize("name", ["hrgrad", "nashmtl"])
def test_rounding_among_opposite_gradients_does_not_steer_the_update(name):
    for seed in range(20):
        line, free = gaussian(seed, 2, 3, torch.float32)
        jacobian = torch.stack([line, 0.7 * line, -3 * line, free, -1.1 * line, 5 * line])
        assert_near(update_of(name, jacobian.flip(0)), update_of(name, jacobian), 1e-5)


@every_method
@every_dtype
def test_zero_gradients_do_not_stop_the_others(name, dtype):
    jacobian = gaussian(0, 4, 50, dtype).abs()
    jacobian[1] = 0
    assert cosines(jacobian[[0, 2, 3]], update_of(name, jacobian)).min() > 0.5
    assert not update_of(name, 0 * jacobian).any()


@every_method
@pytest.mark.parametrize(("tasks", "size"), [(5, 1), (6, 2), (9, 4), (64, 10), (64, 500)])
def test_many_tasks_and_few_parameters(name, tasks, size):
    for seed in range(3):
        scattered = gaussian(seed, tasks, size, torch.float32)
        assert update_of(name, scattered).isfinite().all()
        agreeing = scattered.abs() + 1
        assert cosines(agreeing, update_of(name, agreeing)).min() > 0


@every_method
@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(torch.float32, s) for s in (1e-20, 1e20, 1e35)]
    + [(torch.float64, s) for s in (1e-200, 1e200)],
)
def test_a_common_scale_only_scales_the_update(name, dtype, scale):
    jacobian = conflicting(0, 4).to(dtype)
    update = update_of(name, jacobian * scale).double() / (1 if name in SCALE_FREE else scale)
    assert_near(update, update_of(name, jacobian), 1e-5)


def wide_norms(seed):
    return (conflicting(seed, 5) * torch.logspace(-20, 20, 5)[:, None]).float()


@every_method
def test_norms_from_1e_minus_20_to_1e20_in_float32(name):
    for seed in range(5):
        jacobian = wide_norms(seed)
        update = update_of(name, jacobian)
        assert update.any()
        if name != "graddrop":  # its random numbers depend on the dtype
            assert_near(update, update_of(name, jacobian.double()), 1e-5)
        if name in ("hrgrad", "config", "mgda", "nashmtl"):
            assert cosines(jacobian, update).min() >= 0


@pytest.mark.parametrize("name", GRAM)
def test_the_path_for_devices_agrees_with_the_compiled_one(name):
    with_zero = conflicting(1, 4).float() * torch.tensor([[1], [0], [1], [1]])
    for jacobian in conflicting(0, 6).float(), wide_norms(0), with_zero:
        with torch.autocast("cpu", dtype=torch.bfloat16):
            geometry = measure_on_device(jacobian)
            coefficients = mtl.create(name, seed=0).coefficients(geometry, None)
            update = combine_on_device(geometry.per_task(coefficients / geometry.norms), jacobian)
        assert_near(update, update_of(name, jacobian), 1e-3)


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("name", GRAM + LOSS)
def test_gpu_agrees_with_cpu(name):
    jacobian = conflicting(0, 6).float()
    update = update_of(name, jacobian.cuda())
    assert update.is_cuda
    assert_near(update.cpu(), update_of(name, jacobian), 1e-3)


def test_graddrop_combines_without_touching_the_host():
    update = mtl.GradDrop(leak=0.5).combine(torch.empty(3, 7, device="meta"))
    assert update.is_meta
    assert update.shape == (7,)


@pytest.mark.parametrize("name", GRAM)
def test_weights_from_a_gram_matrix_give_the_same_update(name):
    jacobian = conflicting(2, 6)
    weights = mtl.create(name, seed=0).weights((jacobian @ jacobian.T).numpy())
    assert_near(torch.tensor(weights) @ jacobian, update_of(name, jacobian))


@pytest.mark.parametrize("name", ["hrgrad", "mgda", "nashmtl"])
@pytest.mark.parametrize("tasks", [4, 8, 24])
def test_weights_stand_a_nearly_singular_float32_gram_matrix(name, tasks):
    for seed in range(40):
        jacobian = near_duplicates(seed, tasks).float()
        weights = mtl.create(name).weights((jacobian @ jacobian.T).double().numpy())
        assert cosines(jacobian, torch.tensor(weights).float() @ jacobian).min() > -1e-5


@every_method
@pytest.mark.parametrize(("tasks", "size"), [(1, 1), (3, 129), (5, 1025), (9, 2500)])
def test_strided_and_tracked_jacobians(name, tasks, size):
    strided = gaussian(0, size, tasks).T.requires_grad_()
    update = update_of(name, strided)
    assert not update.requires_grad
    assert_near(update, update_of(name, strided.detach().contiguous()))


@every_method
@every_dtype
@pytest.mark.parametrize("value", [torch.nan, torch.inf, -torch.inf])
def test_a_non_finite_gradient_names_its_task(name, dtype, value):
    jacobian = gaussian(0, 4, 300, dtype)
    jacobian[2, 150] = value
    with pytest.raises(NonFiniteError, match="gradient of task 2 is"):
        update_of(name, jacobian)


@pytest.mark.parametrize("name", ["hrgrad", "ls", "graddrop"])
@pytest.mark.parametrize("dtype", [torch.float16, torch.float32])
def test_an_update_that_overflows_is_an_error(name, dtype):
    with pytest.raises(NonFiniteError, match="overflows"):
        update_of(name, torch.full((3, 2), torch.finfo(dtype).max / 2, dtype=dtype))


@pytest.mark.parametrize("name", LOSS)
def test_bad_losses_name_their_task(name):
    method = mtl.create(name)
    with pytest.raises(NonFiniteError, match="loss of task 1 is"):
        method.weights([1.0, np.nan])
    if name in ("uw", "famo"):
        with pytest.raises(InputError, match="task 1 is negative"):
            method.weights([1.0, -1.0])
    assert method.state_dict() == mtl.create(name).state_dict()


@pytest.mark.parametrize("name", LOSS)
def test_zero_and_huge_losses_keep_weights_finite(name):
    method = mtl.create(name, **({"lr": 1.0} if name == "uw" else {}))
    for step in range(200):
        weights = method.weights([0.0, 1e-20, 1e20 * (step > 30)])
        assert 0 <= weights.min() <= weights.max() < 1e30


def run(method, steps):
    updates = []
    for step in steps:
        losses = np.exp(2 * np.random.default_rng(step).normal(size=4))
        updates.append(method(conflicting(step, 4), losses))
    return torch.stack(updates)


@every_method
@pytest.mark.parametrize("pause", [0, 45])
def test_state_restores_bit_for_bit_through_json(name, pause):
    method, restored = mtl.create(name, seed=1), mtl.create(name, seed=2)
    run(restored, [99])
    if pause:
        run(method, range(pause))
    saved = method.state_dict()
    expected = run(method, range(45, 65))
    restored.load_state_dict(json.loads(json.dumps(saved, allow_nan=False)))
    assert torch.equal(run(restored, range(45, 65)), expected)


@pytest.mark.parametrize("name", ["rlw", "pcgrad", "graddrop"])
def test_a_seed_fixes_the_result_and_leaves_torchs_stream_alone(name):
    before = torch.get_rng_state()
    first, again, other = (run(mtl.create(name, seed=seed), range(5)) for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), before)


def test_a_new_method_is_one_class(monkeypatch):
    monkeypatch.setitem(REGISTRY, "unitsum", None)  # so that it is removed afterwards

    class UnitSum(mtl.GramMethod):
        name = "unitsum"

        def coefficients(self, geometry, losses):
            return np.ones(len(geometry.active))

    assert_near(update_of("unitsum", torch.tensor([[2.0, 0.0], [0.0, 5.0]])), [1, 1])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mtl.create("hrgard"), "Did you mean 'hrgrad'"),
        (lambda: mtl.create("hrgrad", rul="printed"), "Did you mean 'rule'"),
        (lambda: mtl.create("uw", c=1), "lr"),
        (lambda: mtl.create("config", preference=[1, 0]), "positive number for each"),
        (lambda: mtl.ConFIG(preference=[1, 2])(torch.eye(3)), "2 entries for 3 tasks"),
        (lambda: mtl.HRGrad(min_steps=5, max_steps=2), "max_steps"),
        (lambda: mtl.HRGrad(max_ray_tasks=40), "at most 14"),
        (lambda: mtl.CAGrad(c=-1), "c must be"),
        (lambda: mtl.GradDrop(leak=2), "leak"),
        (lambda: mtl.RLW(seed=-1), "seed"),
        (lambda: mtl.HRGrad()(torch.ones(3)), "one gradient a row"),
        (lambda: mtl.HRGrad()(np.eye(3)), "torch tensor"),
        (lambda: mtl.HRGrad()(torch.eye(3), [1, 2]), "3 in all"),
        (lambda: mtl.HRGrad().weights(np.ones((2, 3))), "square"),
        (lambda: mtl.HRGrad().weights(-np.eye(2)), "negative diagonal"),
        (lambda: mtl.LS([1, 2])(torch.eye(3)), "2 entries for 3 tasks"),
        (lambda: mtl.UW()(torch.eye(3)), "by their losses"),
        (lambda: [m.weights([1] * n) for m in [mtl.DWA()] for n in (2, 3)], "tasks change"),
        (lambda: mtl.FAMO().update([1, 2]), "follows a step"),
        (lambda: mtl.UW().load_state_dict(mtl.FAMO().state_dict()), "not a state of 'uw'"),
        (lambda: mtl.RLW().load_state_dict({"method": "rlw"}), "damaged"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
