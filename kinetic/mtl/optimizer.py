"""Algorithm 1 of the HRGrad paper: Adam on per-task momenta, one task's gradient a step."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch.optim.optimizer import ParamsT

from kinetic.errors import InputError, NonFiniteError
from kinetic.mtl._checks import check_count, check_number, reject_gradients
from kinetic.mtl._parameters import as_real, probe, read, split_like, zero_rows
from kinetic.mtl.algorithm1 import Moments, bias
from kinetic.mtl.base import Method, check_method

Loss = torch.Tensor | float


class AlternatingAdam(torch.optim.Optimizer):
    """Refresh one task's momentum a step, combine all the momenta, and take an Adam step.

    A step costs one backward pass, whatever the number of tasks. `step` takes `.grad` as the
    gradient of task `self.task`. Its first `tasks - 1` calls only fill momenta, so that the first
    update sees every task; `step_tasks` does all this from a function of the task's index.

    Args:
        params: parameters or parameter groups. The method sees all of them as one vector.
        method: how to combine the momenta.
        tasks: the number of tasks. Task i has to stay the same task throughout.
        lr: the learning rate.
        betas: Adam's two decays.
        eps: added to the divisor, as in Adam.
        weight_decay: decoupled, as in AdamW.
    """

    def __init__(
        self,
        params: ParamsT,
        method: Method,
        tasks: int,
        lr: float = 1e-3,
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
    ) -> None:
        defaults = {
            "lr": check_number("lr", lr),
            "betas": tuple(check_number("each of betas", beta, below=1) for beta in betas),
            "eps": check_number("eps", eps, positive=True),
            "weight_decay": check_number("weight_decay", weight_decay),
        }
        if len(betas) != 2:
            raise InputError(f"betas must be two numbers; got {betas!r}.")
        super().__init__(params, defaults)
        self.method = check_method(method)
        self.visits = [0] * check_count("tasks", tasks)
        self.losses: list[float | None] = [None] * tasks  # the latest of each task
        self.updates = 0

    @property
    def task(self) -> int:
        """The task whose gradient the next `step` expects."""
        return self.updates % len(self.visits) if self.updates else self.visits.index(0)

    def step_tasks(self, task_loss: Callable[[int], torch.Tensor]) -> torch.Tensor:
        """Make one update, and return the loss it evaluated last.

        `task_loss(i)` computes the loss of task i. It is called for every task at the first
        update, and for one task at each later one.
        """
        done = self.updates
        while True:
            self.zero_grad()
            loss = task_loss(self.task)
            loss.backward()
            self.step(loss=loss)
            if self.updates > done:
                return loss.detach()

    def step(  # type: ignore[override]
        self, closure: Callable[[], Loss] | None = None, *, loss: Loss | None = None
    ) -> Loss | None:
        """Take in the gradient of `self.task`. HRGrad adapts its step count if given the loss."""
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        task = self.task
        with torch.no_grad():
            members = [
                (group, parameter)
                for group in self.param_groups
                for parameter in group["params"]
                if parameter.requires_grad
                and (parameter.grad is not None or parameter in self.state)
            ]
            self._record(task, loss, [p.grad for _, p in members if p.grad is not None])
            for group, parameter in members:
                self._refresh_momentum(task, group, parameter)
            self.visits[task] += 1
            if all(self.visits):
                self.updates += 1
                self._update(members)
        return loss

    def state_dict(self) -> dict[str, Any]:
        """The usual optimiser state, with the tasks' counters and the method's own state."""
        tasks = {"visits": list(self.visits), "losses": list(self.losses), "updates": self.updates}
        return {**super().state_dict(), "tasks": tasks, "method": self.method.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        tasks = state_dict.get("tasks", {})
        if len(tasks.get("visits", ())) != len(self.visits):
            raise InputError(
                f"this is not the state of an AlternatingAdam with {len(self.visits)} tasks. "
                "Create the optimiser as it was when the state was saved."
            )
        self.method.load_state_dict(state_dict["method"])
        super().load_state_dict(state_dict)
        self.visits, self.losses = list(tasks["visits"]), list(tasks["losses"])
        self.updates = tasks["updates"]

    def __getstate__(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("method", "visits", "losses", "updates")}
        return {**super().__getstate__(), **own}

    def _record(self, task: int, loss: Loss | None, gradients: list[torch.Tensor]) -> None:
        """Check the task's loss and gradient before they reach any state, and keep the loss."""
        if not gradients:
            raise InputError(f"task {task} left no gradient. Call loss.backward() before step().")
        if not all(map(math.isfinite, read([probe(gradient) for gradient in gradients]))):
            reject_gradients([task])
        value = None if loss is None else float(loss)
        if value is not None and not math.isfinite(value):
            raise NonFiniteError(f"the loss of task {task} is {value}. Lower the learning rate.")
        self.losses[task] = value

    def _refresh_momentum(self, task: int, group: dict[str, Any], parameter: torch.Tensor) -> None:
        real, gradient = as_real(parameter), parameter.grad
        if not self.state[parameter]:
            self.state[parameter].update(Moments.zeros(len(self.visits), real)._asdict())
        gradient = real.new_zeros(()) if gradient is None else as_real(gradient)
        self._moments(parameter).refresh(task, gradient, group["betas"][0])

    def _moments(self, parameter: torch.Tensor) -> Moments:
        return Moments(*(self.state[parameter][name] for name in Moments._fields))

    def _update(self, members: list[tuple[dict[str, Any], torch.Tensor]]) -> None:
        parameters = [parameter for _, parameter in members]
        momenta = zero_rows(len(self.visits), parameters)
        biases = {
            beta1: momenta.new_tensor([bias(beta1, visits) for visits in self.visits])
            for beta1 in {group["betas"][0] for group in self.param_groups}
        }
        for (group, parameter), block in zip(members, split_like(momenta, parameters), strict=True):
            moments = self._moments(parameter)
            block.copy_(moments.unbiased(biases[group["betas"][0]].to(parameter.device)))
        losses = [loss for loss in self.losses if loss is not None]
        combined = self.method(momenta, losses if len(losses) == len(self.losses) else None)

        for (group, parameter), part in zip(members, split_like(combined, parameters), strict=True):
            moments = self._moments(parameter)
            part = part.to(moments.momentum)
            spread = moments.spread(part, group["betas"], self.updates)
            values = as_real(parameter).mul_(1 - group["lr"] * group["weight_decay"])
            values.addcdiv_(part, spread.add_(group["eps"]), value=-group["lr"])
