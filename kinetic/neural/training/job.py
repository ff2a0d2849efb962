"""A training from start to finish: its checkpoints, and what it does when a step is not finite."""

import copy
import time
from pathlib import Path

import torch
from torch import Tensor

from kinetic._support import formats
from kinetic._support.progress import progress_bar
from kinetic.errors import DeviceError, NonFiniteError, OutputError
from kinetic.neural import checks, indicator, labels, observed, runs
from kinetic.neural.catalogue import formulate
from kinetic.neural.parts.devices import name_of, working_on
from kinetic.neural.parts.network import Network
from kinetic.neural.training.processes import Team
from kinetic.neural.training.trainer import Trainer

_RETRIES = 3  # by then the rate is an eighth, and the cause lies elsewhere


class Job:
    """A trainer with its clock, its last good checkpoint, and the `place` where that is stored."""

    def __init__(
        self, run: runs.Description, data: dict[str, Tensor], team: Team, device: str
    ) -> None:
        self.formulation = trained = formulate(run.problem, run.design, device)
        self.network = Network(trained.architecture, run.settings, device)
        if run.settings.labels:
            trained = labels.Labelled(trained, labels.stored(data))
        if run.settings.observations:
            trained = observed.Observed(trained, data[observed.KEY])
        self.trainer, self._data = Trainer(trained, self.network, team), data
        self.place: Path | None = None
        self.seconds = 0.0

    def restore(self, checkpoint: runs.Checkpoint, source: Path) -> None:
        self.checkpoint, self.seconds = checkpoint, checkpoint.state["seconds"]
        try:
            with working_on(self.formulation.device, f"resuming '{source}'", "use another device"):
                self.trainer.restore(checkpoint.tensors, copy.deepcopy(checkpoint.state))
        except DeviceError:
            raise
        except (RuntimeError, KeyError):
            raise formats.damaged(
                source, f"its checkpoint does not fit {runs.DESCRIPTION}"
            ) from None
        checks.verify(checkpoint.state, self.formulation, self.network, source)

    def save(self) -> None:
        tensors, state = self.trainer.snapshot()
        tensors = {name: tensor.to("cpu", copy=True) for name, tensor in tensors.items()}
        if not torch.cat([tensor.flatten() for tensor in tensors.values()]).isfinite().all():
            raise NonFiniteError("the weights are not finite")
        state |= checks.take(self.formulation, self.network) | {"seconds": self.seconds}
        state["device"] = name_of(self.formulation.device)
        if self.trainer.step == self.network.settings.steps:
            table = indicator.over_the_range(self.formulation, self.network)
            state[indicator.KEY] = table.to_dict()
        checkpoint = runs.Checkpoint(tensors | self._data, state)
        if self.place is not None:
            self.trainer.team.lead(runs.write_checkpoint, self.place, checkpoint)
        self.checkpoint = checkpoint

    def finish(self, title: str, progress: bool) -> None:
        trainer, settings = self.trainer, self.trainer.settings
        total = settings.steps or 0
        try:
            with progress_bar(title, total, progress) as report:
                while trainer.step < total:
                    try:
                        began = time.perf_counter()
                        loss = trainer.advance()
                        self.seconds += time.perf_counter() - began
                        report(trainer.step, f"loss {loss:.1e}")
                        if trainer.step % settings.checkpoint_every == 0 or trainer.step == total:
                            self.save()
                    except NonFiniteError as error:
                        self._retry(error)
        except OutputError as error:
            good = self.checkpoint.state["step"]
            raise OutputError(
                f"{error}. `kinetic train --resume` goes on from step {good}"
            ) from None

    def _retry(self, error: NonFiniteError) -> None:
        """From the last checkpoint, at half the rate and on other points."""
        trainer, good = self.trainer, self.checkpoint
        if (retries := trainer.retries) == _RETRIES:
            kept = f" '{self.place}' keeps the checkpoint of step {good.state['step']}."
            raise NonFiniteError(
                f"training stopped at step {trainer.step}: {error}, also after {retries} retries "
                f"at lower rates.{kept if self.place else ''} "
                "Lower learning_rate, or check the problem's formulas."
            ) from None
        trainer.restore(good.tensors, copy.deepcopy(good.state) | {"retries": retries + 1})
        self.save()
