"""The commands that start a problem file and check one."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import kinetic
from kinetic._support import files
from kinetic.cli import options
from kinetic.errors import OutputError, choose


def new(
    name: Annotated[str, Argument(help="The built-in problem to start from.")],
    out: Annotated[Path | None, Option(help="The file to write; default NAME.toml.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Write a commented problem file from a built-in one."""
    from kinetic.problems.templates import commented

    name = name.removesuffix(".toml").replace("_", "-")
    name = choose("built-in problem", name, kinetic.list_problems())
    path = files.check_file(out or f"{name}.toml", (".toml",))
    if path.exists() and not overwrite:
        raise OutputError(f"'{path}' exists; choose another with --out, or use --overwrite")
    files.write_text(path, commented(name))
    print(f"Wrote {path}. Edit it, and see how it is read with: kinetic check {path}")


def check(problem: options.Problem) -> None:
    """Print a problem as it was understood, with the jumps and scales of its data."""
    from kinetic.problems.explaining import summary
    from kinetic.problems.features import check_features

    loaded = kinetic.load_problem(problem)
    check_features(loaded.at(), loaded.t_final)
    print(summary(loaded, features=True).text())
