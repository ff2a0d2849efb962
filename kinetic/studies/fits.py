"""What a fit found, as a table and a figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kinetic._support.summaries import Grid, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Fit:
    """`print(fit)` gives the table.

    Attributes:
        values, errors: by name, the estimates and their standard errors, which include the model's.
        model_errors: the part of those that is due to the surrogate or the solver.
        correlation: between the estimates.
        notes: why not to trust an estimate. Each has been a warning too.
        residuals: a row for each value: its place, `field`, `observed` and `fitted`.
    """

    name: str
    values: dict[str, float]
    errors: dict[str, float]
    model_errors: dict[str, float]
    correlation: pd.DataFrame
    notes: tuple[str, ...]
    residuals: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """For JSON, in which an error without a bound is null."""
        errors = {name: error if error < np.inf else None for name, error in self.errors.items()}
        found = {"problem": self.name, "values": self.values, "errors": errors}
        return found | {"count": len(self.residuals), "notes": list(self.notes)}

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        rows = [
            [name, f"{value:.6g}", self.errors[name], self.model_errors[name]]
            for name, value in self.values.items()
        ]
        table = Grid(["unknown", "value", "standard error", "from the model"], rows)
        return Summary(f"{self.name}: fit to {len(self.residuals)} values", [table, *self.notes])

    def figure(self) -> "Figure":
        """For each field, the observations with the fit, and the residuals below."""
        from kinetic.results import figures

        fields = self.residuals.groupby("field", sort=False)
        sheet = figures.canvas(2 + 5 * fields.ngroups, 5.5)
        grid = sheet.subplots(2, fields.ngroups, squeeze=False, sharex="col", height_ratios=[3, 1])
        for (top, bottom), (field, rows) in zip(grid.T, fields, strict=True):
            figures.draw_fit(top, bottom, str(field), rows.drop(columns="field"))
        found = (
            f"{name} = {value:.4g} ± {self.errors[name]:.2g}" for name, value in self.values.items()
        )
        sheet.suptitle(f"{self.name}: {', '.join(found)}", parse_math=False)
        return sheet
