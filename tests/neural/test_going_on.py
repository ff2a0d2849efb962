"""Training on from a run: for more steps, on another problem, and after a non-finite step."""

import pytest
import torch

import kinetic
from kinetic.errors import InputError, KineticWarning, NonFiniteError
from kinetic.neural.training.trainer import Trainer
from kinetic.neural.transport.losses import TransportFormulation

TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16}
PROBLEM = "transport-periodic"


def loss(surrogate, entry=slice(-10, None)):
    return float(surrogate.history.loss.sum(["stratum", "term"])[entry].mean())


def at_step(monkeypatch, step, action, times=1):
    advance, left = Trainer.advance, [action] * times

    def watched(self):
        if self.step == step and left:
            left.pop()(self)
        return advance(self)

    monkeypatch.setattr(Trainer, "advance", watched)


def interrupt(trainer):
    raise KeyboardInterrupt


def spoil(trainer):
    trainer.network.weights[-1] = torch.nan


def test_a_finished_run_is_given_more_steps(tmp_path):
    first = kinetic.train(PROBLEM, out=tmp_path, steps=100, **TINY)
    (tmp_path / "validation.txt").write_text("of the first 100 steps")
    more = kinetic.train(PROBLEM, out=tmp_path, resume=True, steps=400)
    assert more.steps == kinetic.load(tmp_path).steps == 400
    assert (
        more.history.sel(step=slice(99)).loss.values.tolist() == first.history.loss.values.tolist()
    )
    assert loss(more) < 0.3 * loss(first)
    assert (more.error_indicator([1, 1e-4]) < first.error_indicator([1, 1e-4])).all()
    assert not (tmp_path / "validation.txt").exists()
    with pytest.raises(InputError, match="started with 400, not 300"):
        kinetic.train(PROBLEM, out=tmp_path, resume=True, steps=300)


def test_more_steps_that_are_broken_off_keep_the_run_and_can_be_resumed(tmp_path, monkeypatch):
    for folder in ("whole", "broken"):
        first = kinetic.train(PROBLEM, out=tmp_path / folder, steps=20, checkpoint_every=10, **TINY)
    whole = kinetic.train(PROBLEM, out=tmp_path / "whole", resume=True, steps=60)
    at_step(monkeypatch, 45, interrupt)
    with pytest.raises(KeyboardInterrupt):
        kinetic.train(PROBLEM, out=tmp_path / "broken", resume=True, steps=60)
    assert torch.equal(kinetic.load(tmp_path / "broken").weights, first.weights)
    resumed = kinetic.train(PROBLEM, out=tmp_path / "broken", resume=True, steps=60)
    assert torch.equal(resumed.weights, whole.weights)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("transport-inflow", {}),
        ("transport-inflow", {"physics": {"sigma_s": 1.3}, "boundary": {"left": 2}}),
        ("bgk-smooth", {"initial": {"T": "1.1 + 0.45*sin(2*pi*x + 0.2)"}}),
        ("semiconductor-diode", {"physics": {"bias": 4.5}}),
    ],
)
def test_a_start_from_a_like_problem_is_ahead_of_a_new_network(name, changes):
    parent, problem = (
        kinetic.train(name, steps=200, **TINY),
        kinetic.load_problem(name).replace(**changes),
    )
    warm, cold = (
        kinetic.train(problem, start=parent, steps=10),
        kinetic.train(problem, steps=10, **TINY),
    )
    assert warm.settings.width == parent.settings.width
    assert loss(warm, 0) < 0.2 * loss(cold, 0)


@pytest.mark.parametrize(
    ("problem", "changes", "message"),
    [
        ("transport-inflow", {}, "ansatz 'gas-fronts'.*same model"),
        ("bgk-sod", {}, "inputs and outputs.*walls and jumps"),
        ("bgk-smooth", {"width": 9}, "width: `start` keeps the network"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(quick_run, problem, changes, message):
    with pytest.raises(InputError, match=message):
        kinetic.train(problem, start=quick_run, **changes)


def test_the_command_starts_from_a_run(command, quick_run):
    words = "train", "bgk-smooth", "--start", quick_run, "--steps", 2, "--no-validate"
    assert command(*words, "--out", "on")[0] == 0
    assert loss(kinetic.load("on"), 0) < 1e-2 * loss(kinetic.load(quick_run), 0)


def test_a_step_that_is_not_finite_is_retried_at_half_the_rate(monkeypatch):
    settings = TINY | {"steps": 60, "checkpoint_every": 20}
    plain = kinetic.train(PROBLEM, **settings)
    at_step(monkeypatch, 5, spoil)
    retried = kinetic.train(PROBLEM, **settings)
    assert retried.checkpoint.state["retries"] == 1
    assert retried.history.step.values.tolist() == list(range(60))
    start = kinetic.train(PROBLEM, **settings | {"steps": 1, "learning_rate": 1e-12}).weights
    share = (retried.weights - start).norm() / (plain.weights - start).norm()
    assert 0.35 < share < 0.8


def test_a_retried_run_is_resumed_exactly(tmp_path, monkeypatch):
    settings = TINY | {"steps": 60, "checkpoint_every": 20}
    at_step(monkeypatch, 30, spoil)
    whole = kinetic.train(PROBLEM, **settings)
    at_step(monkeypatch, 30, spoil)
    at_step(monkeypatch, 35, interrupt)
    with pytest.raises(KeyboardInterrupt):
        kinetic.train(PROBLEM, out=tmp_path, **settings)
    assert torch.equal(kinetic.train(PROBLEM, out=tmp_path, resume=True).weights, whole.weights)


def test_a_loss_that_stays_so_names_its_term_and_keeps_the_checkpoint(tmp_path, monkeypatch):
    prepare, poisoned = TransportFormulation.prepare, []

    def with_poison(self, eps, coordinates):
        points = prepare(self, eps, coordinates)
        if poisoned:
            points.micro_weight = points.micro_weight / (eps < 0.01)
        return points

    monkeypatch.setattr(TransportFormulation, "prepare", with_poison)
    at_step(monkeypatch, 195, poisoned.append)
    with pytest.raises(NonFiniteError, match=r"'micro'.*eps = 0.3.*3 retries.*step 200"):
        kinetic.train(PROBLEM, out=tmp_path, eps_values=[1e-3, 0.3], checkpoint_every=100, **TINY)
    with pytest.warns(KineticWarning):
        assert kinetic.load(tmp_path).steps == 200
