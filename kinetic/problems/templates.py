"""A built-in problem's file with comments, to start one's own from."""

import tomllib
from collections.abc import Iterator
from typing import NamedTuple

from kinetic.problems.base import Problem
from kinetic.problems.gas import GasProblem
from kinetic.problems.reader import builtin_text, load_problem
from kinetic.problems.transport import TransportProblem


class Key(NamedTuple):
    meaning: str
    example: str = ""  # offered as a comment, if the file lacks the key


_COLUMN = 34  # where comments start
_COMMON = {
    "t_final": Key("The final time, or inf for the steady state"),
    "domain.x": Key("The two ends"),
}
_GAS = {
    "model": Key("bgk, esbgk or shakhov"),
    "physics.velocity_dims": Key("1, 2 or 3", "3"),
    "physics.tau": Key("The collision frequency at eps = 1, in rho, T and x", '"rho*sqrt(T)"'),
    "physics.nu": Key("From -0.5 to below 1; the Prandtl number is 1/(1 - nu)"),
    "physics.prandtl": Key("The Prandtl number"),
    "physics.gamma": Key("The ratio of specific heats, if there is internal energy", "1.4"),
    "physics.force_x": Key("An acceleration along x, in x and t", "-0.1"),
    "physics.force_y": Key("An acceleration along y, in x and t"),
    "initial.rho": Key("The density, in x"),
    "initial.u": Key("The mean velocity, in x"),
    "initial.T": Key("The temperature, in x"),
    "boundary.kind": Key("periodic, outflow or mirror; or give the ends left and right"),
    "boundary.left": Key("A wall (T, uy, accommodation), inflow (rho, u, T), mirror or outflow"),
}
_TRANSPORT = {
    "domain.y": Key("With it, the direction is (vx, vy) in place of v"),
    "physics.directions": Key("circle or sphere"),
    "physics.sigma_s": Key("Scattering, in space", "1"),
    "physics.sigma_a": Key("Absorption, in space", '"where(x > 0.5, 1, 0)"'),
    "physics.source": Key("The source Q, in space, t and the direction", "0"),
    "physics.g": Key("The mean cosine of Henyey and Greenstein's scattering", "0.5"),
    "initial.f": Key("In space and the direction"),
    "boundary.kind": Key("inflow, periodic or mirror"),
    "boundary.left": Key("The entering f, a beam (v, flux), a wall (albedo) or a mirror"),
}
_SEMICONDUCTOR = {
    "physics.temperature": Key("The variance of the Maxwellian M"),
    "physics.beta": Key("The squared Debye length"),
    "physics.bias": Key("The potential at the right contact"),
    "physics.doping": Key("c, in x"),
    "boundary.kind": Key("Both ends are ohmic contacts"),
}
_NAMES = """
# Names for the formulas above. One network covers every parameter that has a range.
# [parameters]
# strength = { value = 1, range = [0.5, 2] }

# Functions from data, used as measured(x): rows, or the path of a CSV file.
# [tables]
# measured = [[0, 1], [1, 2]]
"""


def commented(name: str) -> str:
    """The text of the file."""
    problem, text = load_problem(name), builtin_text(name)
    if "physics" not in tomllib.loads(text):
        text = text.replace("[initial]", "[physics]\n\n[initial]")
    head = [
        *problem.equation.splitlines(),
        "A value is a number or a formula in quotes. The Knudsen number is given with --eps.",
        "`kinetic check` shows how this file is read.",
    ]
    blocks = ["\n".join(f"# {line}" for line in head)]
    blocks += ["\n".join(_table(block, _keys(problem))) for block in text.strip().split("\n\n")]
    return "\n\n".join(blocks) + "\n" + _NAMES


def _keys(problem: Problem) -> dict[str, Key]:
    own = _TRANSPORT if isinstance(problem, TransportProblem) else _SEMICONDUCTOR
    return _COMMON | (_GAS if isinstance(problem, GasProblem) else own)


def _table(block: str, keys: dict[str, Key]) -> Iterator[str]:
    lines = block.splitlines()
    table = lines[0].strip("[]") if lines[0].startswith("[") else ""
    others = {k.rpartition(".")[2]: key for k, key in keys.items() if k.rpartition(".")[0] == table}
    for line in lines:
        key = others.pop(line.partition(" =")[0], None)
        yield f"{line:{_COLUMN}}  # {key.meaning}" if key else line
    for name, key in others.items():
        if key.example:
            yield f"{f'# {name} = {key.example}':{_COLUMN}}  # {key.meaning}"
