"""Figures of results, errors and training histories, drawn without pyplot or a screen."""

from kinetic.results.figures.comparisons import (
    comparison_figure,
    comparison_size,
    draw_comparison,
    draw_errors,
    error_figure,
)
from kinetic.results.figures.fields import result_figure, space_time_figure
from kinetic.results.figures.sheets import canvas, save
from kinetic.results.figures.training import draw_conflicts, draw_fit, draw_losses, study_figure

__all__ = [
    "canvas",
    "comparison_figure",
    "comparison_size",
    "draw_comparison",
    "draw_conflicts",
    "draw_errors",
    "draw_fit",
    "draw_losses",
    "error_figure",
    "result_figure",
    "save",
    "space_time_figure",
    "study_figure",
]
