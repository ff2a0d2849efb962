"""Arguments and options that several commands share, and the output of a result."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    import xarray as xr

    from kinetic.results.parts import Parts

Problem = Annotated[str, Argument(help="A built-in name, or the path of a problem file.")]
Run = Annotated[Path, Argument(help="A run folder.")]
_EPS = Option(help="Knudsen numbers, as in 1,1e-2.", metavar="LIST")
Eps = Annotated[list[str], _EPS]
OptionalEps = Annotated[list[str] | None, _EPS]
Times = Annotated[
    list[str] | None, Option(help="Output times; default the final one.", metavar="LIST")
]
Points = Annotated[int, Option(help="Output points along each axis.")]
X = Annotated[
    list[str] | None, Option(help="Output points in x, in place of --points.", metavar="LIST")
]
Y = Annotated[list[str] | None, Option(help="Output points in y.", metavar="LIST")]
V = Annotated[
    list[str] | None, Option(help="Include f at these velocities, or angles in 2D.", metavar="LIST")
]
Parameters = Annotated[
    list[str] | None,
    Option("--param", help="Values of a parameter, as in depth=0.2,0.5.", metavar="NAME=LIST"),
]
ResultFile = Annotated[Path | None, Option(help="Write the result to a .nc or .csv file.")]
PlotFile = Annotated[Path | None, Option(help="Draw the result to a .png, .pdf or .svg file.")]
Distribution = Annotated[bool, Option("--distribution", help="Include f in the result.")]
Against = Annotated[
    str | None,
    Option(help="Compare with a limit model: euler, navier-stokes, diffusion or drift-diffusion."),
]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler's address, processes or threads.")]
Workers = Annotated[
    int | None, Option(help="Jobs that run at once; default one a core, or one a GPU.")
]
Preset = Annotated[str | None, Option(help="default, quick, gpu, paper or pinn.")]
Steps = Annotated[int | None, Option(help="Training steps; default from the problem's data.")]
Device = Annotated[str | None, Option(help="cpu or cuda; default cuda where there is one.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the run that is in --out.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", help="Change a training setting, as in optimizer=adam.", metavar="KEY=VALUE"),
]


def joined(values: list[str] | None) -> Any:
    """A repeated option as the one text that the library reads, or None."""
    return ",".join(values) if values else None


def named(flag: str, pairs: list[str] | None) -> Any:
    """Texts such as "depth=0.2,0.5" by their names, or None. A repeated name adds to its list."""
    from kinetic._support.arguments import assignment

    found: dict[str, str] = {}
    for pair in pairs or ():
        name, values = assignment(flag, pair, "0.2,0.5")
        found[name] = f"{found.get(name, '')},{values}"
    return found or None


def check_outputs(out: Path | None, plot: Path | None) -> None:
    from kinetic._support import files

    if out is not None:
        files.check_file(out, files.RESULT_SUFFIXES)
    if plot is not None:
        files.check_file(plot, files.FIGURE_SUFFIXES)


def deliver(
    result: "xr.Dataset | Parts",
    out: Path | None,
    plot: Path | None,
    limit: "xr.Dataset | None" = None,
) -> None:
    """Write a result where it was asked for, and print its summary."""
    from kinetic.results.parts import Parts
    from kinetic.results.tables import result_table

    def dataset() -> "xr.Dataset":
        return result.dataset() if isinstance(result, Parts) else result

    if out is not None:
        from kinetic.results.storage import save_result

        save_result(dataset(), out)
    print(result_table(result, limit))
    if plot is not None:
        from kinetic.results import figures

        figures.save(figures.result_figure(dataset(), limit), plot)
