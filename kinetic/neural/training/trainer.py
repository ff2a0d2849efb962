"""A training in progress: one step at a time, and its whole state for checkpoints."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from kinetic import mtl
from kinetic.errors import InputError
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import LATENT, Network
from kinetic.neural.training.capture import CapturedSoap, captured_batches
from kinetic.neural.training.compiled_soap import CompiledSoap
from kinetic.neural.training.objective import AutogradBatch, Batch, by_task
from kinetic.neural.training.preconditioners import Adam, Soap
from kinetic.neural.training.processes import Team
from kinetic.neural.training.replay import Replay, ReplayedBatch
from kinetic.neural.training.sampling import Draw, Sampler
from kinetic.neural.training.updates import Alternating, Simultaneous

_RECORDS = 200  # entries in a history


class Trainer:
    def __init__(self, formulation: Formulation, network: Network, team: Team) -> None:
        self.formulation, self.network, self.team = formulation, network, team
        self.settings = settings = network.settings
        self.method = mtl.create(settings.method, seed=settings.seed, **settings.method_options)
        self._batch: Callable[[Draw, slice], Batch]
        compiled = formulation.recordable and formulation.device == "cpu"
        captured = settings.cuda_graph and formulation.device != "cpu"
        if compiled:
            replay = Replay(formulation, network, team)
            self.sampler = Sampler(settings, formulation, team, replay.pack)
            self._batch = partial(ReplayedBatch, replay)
        else:
            self.sampler = Sampler(settings, formulation, team)
            plain = partial(AutogradBatch, formulation, network, team)
            self._batch = captured_batches(formulation, network, team) if captured else plain
        self.step = self.retries = 0  # each retry halves the rate
        self.history: dict[str, list[Any]] = {"step": [], "loss": [], "cosine": []}

        everything = settings.trainable == "all"
        shapes = [shape for name, shape in network.shapes.items() if everything or name == LATENT]
        self._trained = network.weights[: network.trained_size]
        table = np.zeros((settings.stratum_count, len(formulation.terms)))
        tasks = len(by_task(table, settings.tasks))
        self._update: Alternating | Simultaneous
        if settings.optimizer != "algorithm1":
            metric = Adam(shapes, self._trained)
            if settings.optimizer == "soap":
                soap = CompiledSoap if compiled else CapturedSoap if captured else Soap
                metric = soap(shapes, self._trained, settings.soap_decays)
            self._update = Simultaneous(self.method, settings.method_every, metric, tasks)
        elif team.size == 1:
            self._update = Alternating(self.method, self._trained, tasks)
        else:
            raise InputError(
                "Algorithm 1 takes one task a step, which leaves nothing to divide among "
                "processes; run it without torchrun, or set optimizer=adam"
            )

    def advance(self) -> float:
        """Take a step, and return the mean loss of its strata before it."""
        settings, step = self.settings, self.step
        assert settings.steps is not None
        record = step % max(settings.steps // _RECORDS, 1) == 0
        points, mine = self.sampler.points(step), self.sampler.mine
        if isinstance(self._update, Alternating) and settings.tasks == "strata" and not record:
            mine = slice(step % settings.stratum_count, step % settings.stratum_count + 1)
            points = points[mine]

        batch = self._batch(points, mine)
        if record:
            batch.extras["raw_gram"] = batch.jacobian().double() @ batch.jacobian().double().T
        rate = settings.rate_at(step) / 2**self.retries
        self._trained.sub_(self._update.direction(batch, step), alpha=rate)

        losses = batch.host["loss"]
        if record:
            gram = batch.host["raw_gram"]
            norms = np.sqrt(gram.diagonal()) + 1e-150
            self.history["step"].append(step)
            self.history["loss"].append(losses.tolist())
            self.history["cosine"].append((gram / np.outer(norms, norms)).round(4).tolist())
        self.sampler.observe(step, mine, points, batch.pointwise(), losses.sum(1))
        self.step += 1
        return float(losses.sum() / max(np.count_nonzero(losses.sum(1)), 1))

    def _tensors(self) -> dict[str, Tensor]:
        optimiser = {f"optimizer.{name}": value for name, value in self._update.state.items()}
        return {"weights": self.network.weights, **optimiser}

    def snapshot(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Tensors and plain data from which `restore` goes on exactly. The whole team calls it."""
        sampler_tensors, sampler_state = self.sampler.snapshot()
        state = {
            "step": self.step,
            "retries": self.retries,
            "history": {name: list(entries) for name, entries in self.history.items()},
            "method": self.method.state_dict(),
            "sampler": sampler_state,
        }
        return self._tensors() | sampler_tensors, state

    def restore(self, tensors: dict[str, Tensor], state: dict[str, Any]) -> None:
        for name, tensor in self._tensors().items():
            tensor.copy_(tensors[name])
        self.step, self.history = state["step"], state["history"]
        self.retries = self.sampler.attempt = state.get("retries", 0)
        self.method.load_state_dict(state["method"])
        self.sampler.restore(tensors, state["sampler"])
