"""The sheet that panels are drawn on: ours or the user's, with its legend, title and file."""

import io
import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from kinetic._support import files
from kinetic.errors import InputError

Canvas: TypeAlias = Figure | SubFigure

_DPI, _PRINT_DPI = 120, 300  # the second is for the maps inside a PDF or an SVG
_LEGEND_ROW = 0.24  # inches
_MOST_ENTRIES = 24  # of a legend; the colours run in order, so the rest can be read off


class NotebookFigure(Figure):
    """It shows itself in a notebook that has not imported pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", bbox_inches="tight")
        return image.getvalue()


def canvas(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: files.PathLike) -> None:
    """Journals ask for TrueType fonts in a PDF."""
    path = files.check_file(path, files.FIGURE_SUFFIXES)
    dpi = _DPI if path.suffix.lower() == ".png" else _PRINT_DPI
    with files.replacing(path) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, dpi=dpi, bbox_inches="tight")


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced indices, with the last among them."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))


@dataclass(frozen=True)
class Sheet:
    figure: Any
    grid: np.ndarray
    ours: bool = True

    @classmethod
    def of(cls, rows: int, columns: int, panel: tuple[float, float], ax: Any = None) -> "Sheet":
        """With panels of this size in inches, or on the user's axes."""
        if ax is None:
            figure = canvas(0.9 + panel[0] * columns, 0.5 + panel[1] * rows)
            return cls(figure, figure.subplots(rows, columns, squeeze=False))
        grid = np.array(ax, dtype=object)
        if not all(isinstance(axes, Axes) for axes in grid.flat):
            raise InputError(f"ax: expected matplotlib axes, one for each panel, not {ax!r}")
        if grid.size != rows * columns:
            raise InputError(
                f"ax: this figure has {rows} × {columns} panels, and {grid.size} axes were given; "
                "give as many, or choose fewer fields, eps or times"
            )
        return cls(grid.flat[0].figure.figure, grid.reshape(rows, columns), ours=False)

    def title(self, result: xr.Dataset, text: str) -> None:
        if self.ours:
            words = ": ".join(filter(None, [result.attrs.get("name"), text]))
            # Wrapping would measure the words as mathematics.
            self.figure.suptitle(words, parse_math=False, wrap="$" not in words)

    def legend(self) -> None:
        """Beside the panels, on a sheet that grows to hold it. The user's axes get it inside."""
        entries: dict[str, Any] = {}
        for axes in self.grid.flat:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if not entries:
            return
        labels = [list(entries)[index] for index in spread(len(entries), _MOST_ENTRIES)]
        handles = [entries[label] for label in labels]
        if not (self.ours and isinstance(self.figure, Figure)):
            self.grid.flat[0].legend(handles, labels, fontsize="small")
            return
        width, height = self.figure.get_size_inches()
        columns = math.ceil(len(labels) * _LEGEND_ROW / (height - 1))
        legend = self.figure.legend(handles, labels, loc="outside right center", ncols=columns)
        self.figure.set_figwidth(width + legend.get_window_extent().width / self.figure.dpi)
