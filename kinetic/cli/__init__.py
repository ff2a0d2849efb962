"""The `kinetic` command. Commands import the library when they run, so `--help` is instant."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from kinetic._support import files
from kinetic._version import __version__
from kinetic.cli import classical, doctor, fitting, importing, neural, plotting, problem_files
from kinetic.errors import KineticError, KineticWarning, NonFiniteError, SolverError

# Between searches for garbage. At Python's 700, those take a third of the time of the imports.
_ALLOCATIONS = 100_000
_LISTS = ("--eps", "--times", "--x", "--y", "--v", "--param", "--range")

app = typer.Typer(
    help="Classical and neural asymptotic-preserving solvers for multiscale kinetic equations.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(classical.list_names)
for command in (
    problem_files.new,
    problem_files.check,
    classical.solve,
    neural.train,
    neural.predict,
    neural.finetune,
    neural.validate,
    fitting.fit,
    neural.compare,
    plotting.plot,
    doctor.doctor,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"kinetic {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
    sources: Annotated[
        list[str] | None,
        typer.Option(
            "--import",
            help="Run a .py file, or import a module, that registers a model.",
            metavar="FILE",
        ),
    ] = None,
) -> None:
    for source in sources or ():
        importing.run(source)


def _is_number_list(word: str) -> bool:
    try:
        [float(part) for part in word.replace(",", " ").split()]
    except ValueError:
        return False
    return True


def _join_lists(words: Sequence[str]) -> list[str]:
    """Let `--eps 1 0.1` and `--eps 1, 0.1` mean `--eps 1,0.1`."""
    joined: list[str] = []
    for word in words:
        in_list = any(w in _LISTS for w in joined[-2:-1])
        in_list = in_list or any("=" in w and w.partition("=")[0] in _LISTS for w in joined[-1:])
        if in_list and _is_number_list(word):
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0, with 2 after a user's mistake, or with 1 if a computation broke down."""
    if arguments is None:  # the process is the command's own
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as solves and trainings would limit it
        gc.set_threshold(_ALLOCATIONS)
        atexit.register(gc.freeze)  # or exiting would search every module for garbage
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a problem's name need not fit the terminal
    with warnings.catch_warnings(action="always", category=KineticWarning):
        warnings.showwarning = _show_warning
        try:
            app(_join_lists(sys.argv[1:] if arguments is None else arguments), "kinetic")
        except KineticError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(1 if isinstance(error, NonFiniteError | SolverError) else 2)
        except OSError as error:
            if not files.lacks_room(error):
                raise
            cause = files.cause_and_remedy(error)
            print(f"error: cannot write the output or numba's cache {cause}", file=sys.stderr)
            sys.exit(2)
