"""`train` and `finetune`: the loop, its checkpoints, and resuming."""

import time
from pathlib import Path
from typing import Any

from torch import Tensor

from kinetic import arguments, files, formats, mtl
from kinetic.errors import InputError, NonFiniteError, choose
from kinetic.neural import runs, team
from kinetic.neural.catalogue import formulate
from kinetic.neural.devices import choose_device, one_thread
from kinetic.neural.network import Network
from kinetic.neural.settings import Settings, from_preset
from kinetic.neural.surrogate import Surrogate, as_surrogate
from kinetic.neural.trainer import Trainer
from kinetic.problems import Problem, ProblemLike, load_problem
from kinetic.progress import progress_bar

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
        overwrite: replace a run that is in `out`.
        progress: show a progress bar on standard error.
        settings: any other field of `Settings`.
    """
    problem = load_problem(problem)
    given = {"method": method, "seed": seed, "preset": preset, "steps": steps} | settings
    given = {key: value for key, value in given.items() if value is not None}
    if resume and (out is None or overwrite):
        raise InputError("resume goes on with the run in `out`; give `out`, and no overwrite")
    if resume and out is not None and runs.is_run(folder := Path(out).expanduser()):
        stored = _stored_settings(folder, problem, given)
        return _run(problem, stored, folder, device, progress, resume=True)
    return _run(problem, from_preset(**given), out, device, progress, overwrite=overwrite)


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
    if out is not None and parent.folder and Path(out).resolve() == parent.folder.resolve():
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
    tuned = inherited.replace(**changes)
    return _run(
        parent.problem, tuned, out, device, progress, overwrite=overwrite, start=parent.weights
    )


def complete(problem: Problem, settings: Settings) -> Settings:
    """The settings with the defaults that follow from the problem's data, checked for size."""
    formulation = formulate(problem, settings, "cpu")
    defaults = {key: getattr(formulation, key) for key in ("steps", "width", "batch")}
    settings = Settings(**defaults | settings.to_dict())
    mtl.create(settings.method, **settings.method_options)  # checks the options
    width, points = settings.width or 0, settings.points_a_step
    rows = points * (len(formulation.velocities) if settings.formulation != "moments" else 1)
    arguments.check_memory(
        "width", 4 * width**2 * settings.depth * (8 + 8 * settings.stratum_count)
    )
    arguments.check_memory("batch", 64 * rows * width * settings.depth + 1e5 * points)
    return settings


def _stored_settings(folder: Path, problem: Problem, given: dict[str, Any]) -> Settings:
    stored_problem, stored = runs.read_description(folder)
    if not problem.same_physics(stored_problem):
        raise InputError(f"'{folder}' is a run of another problem; choose another folder")
    asked = stored.replace(**given)
    for key in given:
        if getattr(asked, key) != getattr(stored, key):
            raise InputError(
                f"{key}: '{folder}' was started with {getattr(stored, key)!r}, not {given[key]!r}; "
                "leave it out to resume, or choose another folder"
            )
    return stored


def _run(
    problem: Problem,
    settings: Settings,
    out: files.PathLike | None,
    device: str | None,
    progress: bool,
    *,
    resume: bool = False,
    overwrite: bool = False,
    start: Tensor | None = None,
) -> Surrogate:
    device, settings = choose_device(device), complete(problem, settings)
    folder = None
    if out is not None:
        folder = files.check_folder(out) if resume else runs.claim(out, overwrite)
    with team.assemble(device) as crew, one_thread():
        formulation = formulate(problem, settings, device)
        network = Network(formulation.architecture, settings, device)
        if start is not None:
            network.weights.copy_(start)
        job = _Job(Trainer(formulation, network, crew), folder)
        # A run killed before its first checkpoint has made no step, and starts over.
        resumed = resume and folder is not None and (folder / runs.CHECKPOINT).exists()
        crew.wait()  # every process has seen the folder before the leader writes to it
        if resumed:
            job.restore()
        else:
            if folder is not None and crew.leads:
                runs.start(folder, problem, settings)
            job.save()
        job.finish(f"{problem.name}, {settings.method}", progress and crew.leads)
        crew.wait()
    return Surrogate(problem, settings, job.checkpoint, device, folder)


class _Job:
    """A trainer with its clock and its run folder."""

    def __init__(self, trainer: Trainer, folder: Path | None) -> None:
        self.trainer, self.folder, self.seconds = trainer, folder, 0.0

    def restore(self) -> None:
        assert self.folder is not None
        self.checkpoint = runs.read_checkpoint(self.folder)
        self.seconds = self.checkpoint.state["seconds"]
        try:
            self.trainer.restore(self.checkpoint.tensors, self.checkpoint.state)
        except (RuntimeError, KeyError):
            raise formats.damaged(
                self.folder, f"its checkpoint does not fit {runs.DESCRIPTION}"
            ) from None

    def save(self) -> None:
        tensors, state = self.trainer.snapshot()
        tensors = {name: tensor.cpu() for name, tensor in tensors.items()}
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise NonFiniteError("the weights are not finite")
        self.checkpoint = runs.Checkpoint(tensors, state | {"seconds": self.seconds})
        if self.folder is not None and self.trainer.team.leads:
            runs.write_checkpoint(self.folder, self.checkpoint)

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
            kept = f" '{self.folder}' keeps the checkpoint of step {good}." if self.folder else ""
            raise NonFiniteError(
                f"training stopped at step {trainer.step}: {error}.{kept} "
                "Lower learning_rate, or check the problem's formulas."
            ) from None
