"""Classical solves in the loss, which a user has to ask for."""

import numpy as np
import pytest
import torch

import kinetic
from kinetic.errors import InputError, KineticWarning
from kinetic.neural import labels, validation
from kinetic.neural.training.trainer import Trainer

TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 32}


@pytest.fixture
def solves(monkeypatch):
    """The ε of every classical solve."""
    from kinetic.reference import solve as module

    seen, solve_each = [], module._solve_each

    def counted(jobs, *rest):
        seen.extend(request.eps for _, request in jobs)
        return solve_each(jobs, *rest)

    monkeypatch.setattr(module, "_solve_each", counted)
    return seen


def test_only_labels_make_a_training_solve_and_the_run_records_them(solves, tmp_path):
    plain = kinetic.train("bgk-smooth", steps=2, **TINY)
    assert not solves
    assert plain.settings.label_eps is None
    kinetic.train("bgk-smooth", out=tmp_path, steps=2, labels=3, **TINY)
    labelled = kinetic.load(tmp_path)
    assert sorted(solves) == list(labelled.settings.label_eps)
    assert len(solves) == 3
    assert labelled.history.term.values.tolist() == [*plain.history.term.values, "labels"]


@pytest.mark.parametrize(("name", "preset"), [("bgk-sod", "quick"), ("transport-periodic", "pinn")])
def test_labels_lower_the_error_between_them(name, preset):
    settings = {"preset": preset, "steps": 300, "width": 16, "depth": 2, "eps_range": (1e-3, 1e-2)}
    settings |= {"optimizer": "soap", "learning_rate": 1e-2, "schedule": "linear", "quadrature": 8}
    plain, labelled = (kinetic.train(name, labels=n, **settings) for n in (0, 2))
    report = kinetic.validate(labelled, points=50)
    without = kinetic.validate(plain, reference=report.reference)
    assert report.errors.max() < 0.6 * without.errors.max()


@pytest.mark.parametrize("changes", [{}, {"eps_range": (0.01, 0.1)}, {"eps_values": [0.1, 0.2, 1]}])
@pytest.mark.parametrize("count", [1, 8])
def test_validation_keeps_away_from_them(count, changes):
    settings = kinetic.Settings(labels=count, **changes)
    seen = labels.planned_eps(settings)
    checked = validation.validation_eps(settings.replace(label_eps=seen.tolist()))
    assert len(seen) == count
    assert len(checked) >= 2
    assert np.abs(np.log(checked[:, None] / seen)).min() > 0.02


def test_validating_at_a_label_warns_also_after_fine_tuning(solves):
    parent = kinetic.train("bgk-smooth", steps=2, labels=1, **TINY)
    tuned = kinetic.finetune(parent, 0.1, steps=2)
    assert len(solves) == 1
    with pytest.warns(KineticWarning, match="training saw the classical solution"):
        kinetic.validate(parent, parent.settings.label_eps, points=10)
    assert tuned.settings.label_eps == parent.settings.label_eps


def test_a_resumed_run_uses_its_stored_labels(solves, tmp_path, monkeypatch):
    settings = TINY | {"steps": 30, "checkpoint_every": 10, "labels": 2}
    whole, advance = kinetic.train("bgk-smooth", **settings), Trainer.advance
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Trainer, "advance", lambda self: advance(self) / (self.step < 25))
        kinetic.train("bgk-smooth", out=tmp_path, **settings)
    solves.clear()
    assert torch.equal(
        kinetic.train("bgk-smooth", out=tmp_path, resume=True).weights, whole.weights
    )
    assert not solves


def test_a_negative_count_is_refused():
    with pytest.raises(InputError, match="labels"):
        kinetic.train("bgk-smooth", labels=-1)
