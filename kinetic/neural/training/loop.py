"""`train` and `finetune`: the loop, its checkpoints, and resuming."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from kinetic import mtl
from kinetic._support import arguments, files, formats
from kinetic._support.progress import progress_bar
from kinetic.errors import InputError, NonFiniteError, OutputError, choose
from kinetic.neural import checks, runs
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.devices import choose_device, one_blas_thread, one_thread
from kinetic.neural.parts.network import Network
from kinetic.neural.parts.pointwise import PointwiseDesign
from kinetic.neural.settings import Settings, from_preset
from kinetic.neural.surrogate import Surrogate, as_surrogate
from kinetic.neural.training import processes, resuming
from kinetic.neural.training.trainer import Trainer
from kinetic.problems import Problem, ProblemLike, load_problem
from kinetic.problems.features import check_features

_PART_OF_THE_NETWORK = {"formulation", "conditioning", "width", "depth", "latent", "eps_range"}
_FINE_TUNING: dict[str, dict[str, Any]] = {
    "mad-l": {"trainable": "latent", "steps": 300, "learning_rate": 1e-2},
    "mad-lm": {"trainable": "all", "steps": 1000, "learning_rate": 1e-3},
}


def train(
    problem: ProblemLike,
    method: str | None = None,
    seed: int | None = None,
    out: files.PathLike | None = None,
    *,
    preset: str | None = None,
    steps: int | None = None,
    device: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Surrogate:
    """Train one network for every Knudsen number, from the equation alone.

    Args:
        problem: a built-in name, the path of a problem file, or a problem object.
        method: the multi-task method, one of `mtl.names()`. The default is "hrgrad".
        seed: fixes the result. The default is 0.
        out: the run folder. Without it nothing is written.
        preset: "default", "quick", "paper" or "pinn".
        steps: by default chosen from the problem's data.
        device: "cpu" or "cuda". The default is the GPU where there is one.
        resume: go on from the last checkpoint in `out`, with the settings stored there.
            An overwrite that was broken off goes on too.
        overwrite: replace a run that is in `out`, once the new one has finished.
        progress: show a progress bar on standard error.
        settings: any other field of `Settings`.
    """
    problem = load_problem(problem)
    given = {"method": method, "seed": seed, "preset": preset, "steps": steps} | settings
    given = {key: value for key, value in given.items() if value is not None}
    if resume and out is None:
        raise InputError("resume goes on with the run in `out`; give `out`")
    with _workplace(out, device) as site:
        stored = None
        if resume:
            replacement = describe(problem, from_preset(**given)).settings if overwrite else None
            stored = site.crew.lead(resuming.find, site.folder, problem, given, replacement)
        if stored is not None:
            description = _completed(replace(stored.description, problem=problem))
            return _run(description, site, progress, stored=stored)
        return _run(describe(problem, from_preset(**given)), site, progress, overwrite=overwrite)


def finetune(
    run: Surrogate | files.PathLike,
    eps: arguments.Numbers,
    out: files.PathLike | None = None,
    *,
    mode: str = "mad-lm",
    steps: int | None = None,
    device: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Surrogate:
    """Specialise a surrogate to the given Knudsen numbers, and leave the original as it is.

    `mode` "mad-l" moves only the latent code; "mad-lm" moves the weights too.
    """
    parent, values = as_surrogate(run), arguments.knudsen_numbers(eps)
    if fixed := settings.keys() & _PART_OF_THE_NETWORK:
        raise InputError(f"{min(fixed)}: fine-tuning keeps the network; train anew to change it")
    target = None if out is None else Path(out).expanduser().resolve()
    if parent.folder and target == parent.folder.resolve():
        raise InputError(f"'{out}' is the run being fine-tuned; choose another folder")
    inherited = parent.settings
    changes = _FINE_TUNING[choose("mode", mode, _FINE_TUNING)] | {
        "sampling": "list",
        "eps_values": values.tolist(),
        "batch": max(inherited.points_a_step // len(values), 16),
        "schedule": "linear",
    }
    changes |= {
        key: value for key, value in (settings | {"steps": steps}).items() if value is not None
    }
    tuned, design = inherited.replace(**changes), parent.design
    if isinstance(design, PointwiseDesign) and tuned.quadrature != inherited.quadrature:
        design = design.replace(quadrature=tuned.quadrature)
    description = _completed(runs.Description(parent.problem, tuned, design))
    with _workplace(out, device) as site:
        return _run(description, site, progress, overwrite=overwrite, start=parent.weights)


def describe(problem: Problem, settings: Settings) -> runs.Description:
    """A new run, with its design and with every setting filled in."""
    check_features(problem, problem.t_final)
    return _completed(runs.Description(problem, settings, new_design(problem, settings)))


def _completed(description: runs.Description) -> runs.Description:
    """With the default settings that follow from the design, checked for size."""
    formulation = formulate(description.problem, description.design, "cpu")
    defaults = {key: getattr(formulation, key) for key in ("steps", "width", "batch")}
    settings = Settings(**defaults | description.settings.to_dict())
    mtl.create(settings.method, **settings.method_options)  # checks the options
    width, points = settings.width or 0, settings.points_a_step
    rows = points * (len(formulation.velocities) if settings.formulation != "moments" else 1)
    arguments.check_memory(
        "width", 4 * width**2 * settings.depth * (8 + 8 * settings.stratum_count)
    )
    arguments.check_memory("batch", 64 * rows * width * settings.depth + 1e5 * points)
    return replace(description, settings=settings)


@dataclass(frozen=True)
class _Workplace:
    """The processes of a training, their device, and the run folder that their leader holds."""

    crew: processes.Team
    device: str
    folder: Path | None


@contextlib.contextmanager
def _workplace(out: files.PathLike | None, device: str | None) -> Iterator[_Workplace]:
    device = choose_device(device)
    with processes.assemble(device) as crew, contextlib.ExitStack() as held:
        folder = None if out is None else crew.lead(held.enter_context, runs.writing(out))
        yield _Workplace(crew, device, folder)


def _run(
    description: runs.Description,
    site: _Workplace,
    progress: bool,
    *,
    overwrite: bool = False,
    stored: resuming.Stored | None = None,
    start: Tensor | None = None,
) -> Surrogate:
    crew, folder = site.crew, site.folder
    problem, settings, design = description.problem, description.settings, description.design
    if folder is not None and stored is None:
        crew.lead(runs.claim, folder, overwrite)
    with one_thread(), one_blas_thread():
        formulation = formulate(problem, design, site.device)
        network = Network(formulation.architecture, settings, site.device)
        if start is not None:
            network.weights.copy_(start)
        job = _Job(Trainer(formulation, network, crew), stored.place if stored else None)
        if stored is not None and stored.checkpoint is not None:
            job.restore(stored.checkpoint)
        else:
            job.save()
        if folder is not None and stored is None:
            job.place = crew.lead(runs.start, folder, description, job.checkpoint)
        job.finish(f"{problem.name}, {settings.method}", progress and crew.leads)
    if folder is not None:
        crew.lead(runs.finish, folder, job.place)
    return Surrogate(problem, settings, job.checkpoint, site.device, folder, design)


class _Job:
    """A trainer with its clock, its last good checkpoint, and the place where that is stored."""

    def __init__(self, trainer: Trainer, place: Path | None) -> None:
        self.trainer, self.place, self.seconds = trainer, place, 0.0

    def restore(self, checkpoint: runs.Checkpoint) -> None:
        assert self.place is not None
        self.checkpoint, self.seconds = checkpoint, checkpoint.state["seconds"]
        try:
            self.trainer.restore(checkpoint.tensors, checkpoint.state)
        except (RuntimeError, KeyError):
            raise formats.damaged(
                self.place, f"its checkpoint does not fit {runs.DESCRIPTION}"
            ) from None
        checks.verify(checkpoint.state, self.trainer.formulation, self.trainer.network, self.place)

    def save(self) -> None:
        tensors, state = self.trainer.snapshot()
        tensors = {name: tensor.cpu() for name, tensor in tensors.items()}
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise NonFiniteError("the weights are not finite")
        state |= checks.take(self.trainer.formulation, self.trainer.network)
        checkpoint = runs.Checkpoint(tensors, state | {"seconds": self.seconds})
        if self.place is not None:
            self.trainer.team.lead(runs.write_checkpoint, self.place, checkpoint)
        self.checkpoint = checkpoint

    def finish(self, title: str, progress: bool) -> None:
        trainer, settings = self.trainer, self.trainer.settings
        total = settings.steps or 0
        try:
            with progress_bar(title, total, progress) as report:
                while trainer.step < total:
                    began = time.perf_counter()
                    loss = trainer.advance()
                    self.seconds += time.perf_counter() - began
                    report(trainer.step, f"loss {loss:.1e}")
                    if trainer.step % settings.checkpoint_every == 0 or trainer.step == total:
                        self.save()
        except NonFiniteError as error:
            good = self.checkpoint.state["step"]
            kept = f" '{self.place}' keeps the checkpoint of step {good}." if self.place else ""
            raise NonFiniteError(
                f"training stopped at step {trainer.step}: {error}.{kept} "
                "Lower learning_rate, or check the problem's formulas."
            ) from None
        except OutputError as error:
            good = self.checkpoint.state["step"]
            raise OutputError(
                f"{error}. `kinetic train --resume` goes on from step {good}"
            ) from None
