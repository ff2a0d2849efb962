"""The paper's claims about HRGrad, and each place where this package departs from it."""

import math

import numpy as np
import pytest
import torch
from mtl_cases import assert_near, conflicting, cosines, gaussian, near_duplicates, unit

from kinetic import mtl
from kinetic.mtl._anchor import find_anchor
from kinetic.mtl._jacobian import measure

SIZES = [2, 3, 5, 8, 12, 24]


def trials(tasks, count=40, **options):
    """Yield (Jacobian, update, rotated gradients, report) for seeded conflicting gradients."""
    for seed in range(count):
        jacobian, method = conflicting(seed, tasks), mtl.HRGrad(**options)
        update = method(jacobian)
        yield jacobian, update, torch.tensor(method.report.rotation) @ jacobian, method.report


def config(jacobian):
    direction = unit(torch.linalg.pinv(unit(jacobian)).sum(dim=1))
    return (jacobian @ direction).sum() * direction


def ray_centroid(jacobian):
    return unit((torch.tensor(mtl.extreme_rays(jacobian)) @ jacobian).sum(dim=0))


@pytest.mark.parametrize("tasks", SIZES)
def test_rotation_keeps_norms_and_turns_by_the_reported_angles(tasks):
    for jacobian, _, rotated, report in trials(tasks):
        assert_near(rotated.norm(dim=1) / jacobian.norm(dim=1), torch.ones(tasks))
        assert_near((unit(rotated) * unit(jacobian)).sum(dim=1), np.cos(report.angles))
        assert report.angles.max() <= math.pi / 2


@pytest.mark.parametrize("tasks", SIZES)
def test_exactly_the_tasks_that_oppose_another_are_rotated(tasks):
    rotations = 0
    for jacobian, _, _, report in trials(tasks):
        opposed = (jacobian @ jacobian.T < 0).any(dim=1).tolist()
        assert report.conflicts.tolist() == (report.angles > 0).tolist() == opposed
        rotations += any(opposed)
    assert rotations >= 10


@pytest.mark.parametrize("steps", [0, 1, 10])
@pytest.mark.parametrize("tasks", SIZES)
def test_rotated_gradients_lie_in_the_harmonized_cone(tasks, steps):
    for jacobian, _, rotated, report in trials(tasks, min_steps=steps):
        assert report.rotation.min() > -1e-9
        assert (unit(rotated) @ unit(jacobian).T).min() > -1e-9


@pytest.mark.parametrize("tasks", SIZES)
def test_equal_cosines_and_product_identity(tasks):
    for jacobian, update, rotated, report in trials(tasks):
        assert_near(rotated.sum(dim=0) @ update, update @ update)
        if not report.safeguard:
            assert_near(cosines(rotated, update), [report.equal_cosine] * tasks, 1e-8)
            assert_near(update.norm(), report.equal_cosine * jacobian.norm(dim=1).sum())


@pytest.mark.parametrize("tasks", SIZES)
def test_equals_config_when_nothing_conflicts(tasks):
    for seed in range(20):
        jacobian, method = conflicting(seed, tasks).abs(), mtl.HRGrad()
        assert_near(method(jacobian), config(jacobian))
        assert method.report.anchor is None


@pytest.mark.parametrize("tasks", SIZES)
def test_printed_rule_never_rotates_and_equals_config(tasks):
    for jacobian, update, _, report in trials(tasks, rule="printed"):
        assert not report.conflicts.any()
        assert_near(update, config(jacobian))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("tasks", SIZES)
def test_no_original_gradient_is_opposed(tasks, dtype):
    for seed in range(40):
        few_parameters = gaussian(seed, tasks, 4) + 1
        for rows in conflicting(seed, tasks), near_duplicates(seed, tasks), few_parameters:
            update = mtl.HRGrad()(rows.to(dtype))
            if update.any():
                assert cosines(rows.to(dtype), update).min() >= 0
            else:  # only where no direction helps all tasks
                assert mtl.MGDA()(rows).norm() < 1e-9


def test_safeguard_blends_just_far_enough():
    used = 0
    for jacobian, update, rotated, report in trials(8, count=300):
        unguarded = unit(config(rotated))
        assert report.safeguard == (cosines(jacobian, unguarded).min() < 0)
        if report.safeguard:
            used += 1
            blended = torch.lerp(unguarded, ray_centroid(jacobian), report.blend)
            assert_near(unit(update), unit(blended), 1e-7)
            assert 0 <= cosines(jacobian, update).min() < 1e-5
    assert used > 0


@pytest.mark.parametrize("tasks", SIZES)
@pytest.mark.parametrize("family", [conflicting, near_duplicates])
def test_task_order_does_not_matter(family, tasks):
    for seed in range(30):
        jacobian, order = family(seed, tasks), np.random.default_rng(seed).permutation(tasks)
        tol = 1e-9 if family is conflicting else 1e-3
        assert_near(mtl.HRGrad()(jacobian[order]), mtl.HRGrad()(jacobian), tol)


def test_two_gradients_at_120_degrees_match_the_papers_sketch():
    root = math.sqrt(3) / 2
    jacobian = torch.tensor([[1.0, 0.0], [-0.5, root]], dtype=torch.float64)
    method = mtl.HRGrad(min_steps=0)
    assert_near(method(jacobian), [root, 1.5])
    assert_near(method.report.angles, [math.pi / 6] * 2)
    assert_near(method.report.alignment, -0.5)
    assert_near(method.report.equal_cosine, root)


def test_angles_start_where_each_gradient_enters_the_cone():
    for jacobian, _, rotated, report in trials(5, min_steps=0):
        worst = (unit(rotated) @ unit(jacobian).T).amin(dim=1)
        assert (worst[report.conflicts].abs() < 1e-9).all()


@pytest.mark.parametrize("proximity", [0.0, 1.0, 4.0])
def test_angles_converge_to_the_minimum_of_the_papers_objective(proximity):
    from scipy.optimize import minimize

    jacobian = gaussian(3, 4, 6)
    units, anchor = unit(jacobian).numpy(), ray_centroid(jacobian).numpy()
    tangents = unit(torch.tensor(anchor - (units @ anchor)[:, None] * units)).numpy()

    def objective(angles):
        turned = np.cos(angles)[:, None] * units + np.sin(angles)[:, None] * tangents
        misalignment = np.triu(1 - turned @ turned.T, k=1).sum() / (4 * 3)
        return misalignment + proximity * ((turned - units) ** 2).sum() / (4 * 4)

    def angles_after(steps):
        method = mtl.HRGrad(proximity=proximity, min_steps=steps, max_steps=steps)
        method(jacobian)
        return method.report.angles

    lower = angles_after(0)
    bounds = list(zip(lower, np.arccos(units @ anchor) * (lower > 0), strict=True))
    best = minimize(objective, lower, bounds=bounds, tol=1e-14)
    assert np.diff([objective(angles_after(steps)) for steps in range(8)]).max() <= 1e-15
    assert_near(angles_after(500), best.x, 1e-5)


def test_step_count_follows_the_spread_of_the_loss_changes():
    jacobian, method = conflicting(0, 2), mtl.HRGrad()
    counts = []
    for losses in [1, 1], [0.5, 0.5], [0.5, 1.5], [0.5, 150]:  # spreads: none, 0, 1 and 49.5
        method(jacobian, losses)
        counts.append(method.report.steps)
    assert counts == [1, 1, 5, 9]


def test_many_tasks_use_an_anchor_strictly_inside_the_cone():
    for tasks, source in (10, "rays"), (11, "convex"), (64, "convex"):
        jacobian, method = conflicting(1, tasks, size=100), mtl.HRGrad()
        method(jacobian)
        assert method.report.anchor == source
        geometry = measure(jacobian)
        weights = geometry.expand(find_anchor(geometry, "native", 10)[0])
        assert weights.min() > 0
        assert cosines(jacobian, torch.tensor(weights) @ unit(jacobian)).min() > 0


def test_nearly_opposite_gradients_keep_their_length():
    jacobian = torch.tensor([[1.0, 1e-4], [-1.0, 1e-4]])
    assert_near(mtl.HRGrad()(jacobian), [0, 2], 1e-5)
    assert mtl.ConFIG()(jacobian).norm() < 1e-3


@pytest.mark.parametrize("max_ray_tasks", [0, 10])
def test_opposite_gradients_leave_a_third_task_free(max_ray_tasks):
    for seed in range(20):
        first, third = gaussian(seed, 2, 30, torch.float32)
        jacobian = torch.stack([first, -3 * first, third])
        update = mtl.HRGrad(max_ray_tasks=max_ray_tasks)(jacobian)
        assert_near(unit(update), unit(third - (third @ first) / (first @ first) * first), 1e-5)


def test_update_is_zero_where_every_direction_harms_a_task():
    assert not mtl.HRGrad()(torch.tensor([[1.0, 0.0], [-1.0, 2.0], [-1.0, -3.0]])).any()


def test_report_covers_tasks_with_zero_gradient():
    jacobian, method = torch.tensor([[1.0, 0.0], [0.0, 0.0], [-1.0, 1.0]]), mtl.HRGrad()
    method(jacobian)
    assert method.report.conflicts.tolist() == [True, False, True]
    assert method.report.rotation[1].tolist() == [0, 1, 0]
    method(0 * jacobian)
    assert not method.report.conflicts.any()


def test_equal_cosines_follow_the_noise_between_near_duplicates_and_the_options_do_not():
    """Three copies of one gradient, and another task."""
    exact = torch.tensor([[1.0, 0, 0, 0, 0, 0], [0.6, 0.8, 0, 0, 0, 0]], dtype=torch.float64)
    bisector = exact.sum(dim=0)
    noisy = [exact[[0, 0, 0, 1]] + 1e-3 * gaussian(seed, 4, 6) for seed in range(20)]

    def cosines_to_the_bisector(**options):
        return cosines(torch.stack([mtl.HRGrad(**options)(rows) for rows in noisy]), bisector)

    assert cosines_to_the_bisector().median() < 0.95
    assert cosines_to_the_bisector(merge=0.9).min() > 0.9999
    assert cosines_to_the_bisector(cosines="least").min() > 0.9999


def test_the_greatest_least_cosine_is_that_of_the_shortest_convex_combination():
    for seed in range(20):
        agreeing = gaussian(seed, 5, 6).abs()
        assert_near(unit(mtl.HRGrad(cosines="least")(agreeing)), unit(mtl.MGDA()(agreeing)), 1e-6)
        for options in {"cosines": "least"}, {"merge": 0.5}:
            jacobian = conflicting(seed, 6)
            assert cosines(jacobian, mtl.HRGrad(**options)(jacobian)).min() >= 0
