"""The command that fits parameters to observations."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import kinetic
from kinetic.cli import options


def fit(
    model: Annotated[str, Argument(help="A run folder, or a problem for the classical solver.")],
    observations: Annotated[Path, Argument(help="A CSV file with t, x and one or more fields.")],
    unknown: Annotated[
        list[str] | None,
        Option(help="Names, as in depth,eps; default all that are not given.", metavar="LIST"),
    ] = None,
    eps: Annotated[float | None, Option(help="The Knudsen number, if it is known.")] = None,
    parameters: options.Parameters = None,
    ranges: Annotated[
        list[str] | None,
        Option("--range", help="Where to look, as in eps=0.1,1.", metavar="NAME=LIST"),
    ] = None,
    tol: Annotated[float, Option(help="The tolerance of classical solves.")] = 1e-4,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    plot: options.PlotFile = None,
) -> None:
    """Find unknown parameters and the Knudsen number from observations."""
    options.check_outputs(None, plot)
    given = {
        "parameters": options.named("--param", parameters),
        "ranges": options.named("--range", ranges),
    }
    found = kinetic.fit(model, observations, options.joined(unknown), eps=eps, tol=tol, **given)
    print(json.dumps(found.to_dict(), indent=2) if as_json else found)
    if plot is not None:
        kinetic.plot(found, plot)
