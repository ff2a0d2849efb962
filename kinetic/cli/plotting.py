"""The command that draws."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import kinetic
from kinetic._support import files
from kinetic.cli import options
from kinetic.errors import InputError


def plot(
    source: Annotated[str, Argument(help="A .nc result file, a run folder, or a problem.")],
    out: Annotated[Path, Option(help="A .png, .pdf or .svg; or .gif, .html or .mp4 to animate.")],
    kind: Annotated[str | None, Option(help="fields, phase, xt, compare or error.")] = None,
    fields: Annotated[list[str] | None, Option(help="As in rho,T.", metavar="LIST")] = None,
    eps: options.OptionalEps = None,
    times: Annotated[list[str] | None, Option(help="The times to draw.", metavar="LIST")] = None,
    parameters: options.Parameters = None,
    reference: Annotated[Path | None, Option(help="A .nc result to compare with.")] = None,
    along: Annotated[str | None, Option(help="Draw the error against this parameter.")] = None,
) -> None:
    """Draw a result file, a problem, or a run against the reference."""
    chosen = {
        "fields": options.joined(fields),
        "eps": options.joined(eps),
        "times": options.joined(times),
        "parameters": options.named("--param", parameters),
    }
    files.check_file(out, files.FIGURE_SUFFIXES + files.ANIMATION_SUFFIXES)
    if out.suffix.lower() in files.FIGURE_SUFFIXES:
        kinetic.plot(source, out, kind=kind, reference=reference, along=along, **chosen)
    elif kind or reference or along:
        raise InputError("an animation takes no --kind, --reference or --along; --fields f shows f")
    else:
        kinetic.animate(source, out, **chosen)
